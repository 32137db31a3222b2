{% import "parts.c" as parts with context %}
{{ parts.preamble() }}
{{ parts.entry_points() -}}
