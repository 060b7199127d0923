# A project of its own, which uses an installed rirka.
cmake_minimum_required(VERSION 3.21)
project(rod LANGUAGES CXX)

find_package(rirka REQUIRED)
add_executable(rod rod.cpp)
target_link_libraries(rod PRIVATE rirka::rirka)
