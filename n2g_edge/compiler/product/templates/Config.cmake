# find_package({{p}} CONFIG REQUIRED PATHS this-folder), then link to {{p}}::{{p}}.
if(NOT TARGET {{p}}::{{p}})
  add_library({{p}}::{{p}} STATIC IMPORTED)
  set_target_properties({{p}}::{{p}} PROPERTIES
    IMPORTED_LOCATION "${CMAKE_CURRENT_LIST_DIR}/lib{{p}}.a"
    INTERFACE_INCLUDE_DIRECTORIES "${CMAKE_CURRENT_LIST_DIR}")
endif()
set({{p}}_CPU {{core}})
{% if external %}
set({{p}}_WEIGHTS "${CMAKE_CURRENT_LIST_DIR}/weights.bin")
{% endif %}
