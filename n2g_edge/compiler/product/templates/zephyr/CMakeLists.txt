if(CONFIG_{{P}})
  zephyr_include_directories("${CMAKE_CURRENT_LIST_DIR}/..")
  # Not zephyr_library_import, whose archives are linked whole.
  zephyr_link_libraries("${CMAKE_CURRENT_LIST_DIR}/../lib{{p}}.a")
endif()
