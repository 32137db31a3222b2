{% import "parts.c" as parts with context %}
/* Portable C99 from TVM's C back end. Compile it in place of lib{{p}}.a: the outputs match bit for bit.
 * It needs two's complement, a 32-bit int, and >> that keeps the sign of a negative number. The self-test
 * and external weights also need a little-endian machine.
 */
{{ parts.preamble() }}
{{kernels}}
{{ parts.entry_points() }}
{% include "self_test.c" %}
