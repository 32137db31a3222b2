# One firmware and two patients' weights, for QEMU's mps2-an386. docs/product.md gives the commands.
cmake_minimum_required(VERSION 3.21)
project(n2g_implant C ASM)

set(N2G_BUILD "" CACHE PATH "A build for the cortex-m4, with external weights")
set(NEW_WEIGHTS "" CACHE FILEPATH "The weights.bin that arrives by radio")
find_package(n2g CONFIG REQUIRED PATHS "${N2G_BUILD}" NO_DEFAULT_PATH)
if(NOT n2g_WEIGHTS OR NOT EXISTS "${NEW_WEIGHTS}")
  message(FATAL_ERROR "Compile with --weights external, and set -DNEW_WEIGHTS to a weights.bin.")
endif()
configure_file("${n2g_WEIGHTS}" factory.bin COPYONLY)
configure_file("${NEW_WEIGHTS}" new.bin COPYONLY)
set_source_files_properties(blocks.S PROPERTIES OBJECT_DEPENDS "${CMAKE_BINARY_DIR}/factory.bin;${CMAKE_BINARY_DIR}/new.bin")

set(cpu_flags -mthumb -mcpu=cortex-m4 -mfloat-abi=hard)
add_executable(implant.elf main.c board.c blocks.S)
target_compile_options(implant.elf PRIVATE ${cpu_flags} -Os -ffreestanding -Wall -Wextra -Werror)
target_link_options(implant.elf PRIVATE ${cpu_flags} -nostdlib -Wl,--gc-sections "-T${CMAKE_SOURCE_DIR}/link.ld")
target_link_libraries(implant.elf PRIVATE n2g::n2g)
