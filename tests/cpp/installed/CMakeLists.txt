# The example, and a program written against the released headers, on an installed rirka.
cmake_minimum_required(VERSION 3.21)
project(installed LANGUAGES CXX)

find_package(rirka REQUIRED)
add_subdirectory(../../../cpp/examples example)
add_executable(released released.cpp)
target_link_libraries(released PRIVATE rirka::rirka)
