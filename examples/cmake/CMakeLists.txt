# cmake -S examples/cmake -B build --toolchain arm-none-eabi.cmake -DN2G_BUILD=/path/to/build/folder
cmake_minimum_required(VERSION 3.21)
project(n2g_example C)

set(N2G_BUILD "" CACHE PATH "The folder that 'n2g-edge compile' wrote")
find_package(n2g CONFIG REQUIRED PATHS "${N2G_BUILD}" NO_DEFAULT_PATH)

# A real project has its own CPU flags. The library suits any float ABI.
set(cpu_flags -mthumb -mcpu=${n2g_CPU})

add_executable(example.elf main.c)
target_compile_options(example.elf PRIVATE ${cpu_flags} -Os -Wall -Wextra -Werror)
target_link_options(example.elf PRIVATE ${cpu_flags} --specs=nano.specs --specs=nosys.specs)
target_link_libraries(example.elf PRIVATE n2g::n2g)
