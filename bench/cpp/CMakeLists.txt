add_executable(microbenchmarks microbenchmarks.cpp)
target_include_directories(microbenchmarks PRIVATE "${PROJECT_SOURCE_DIR}/tests/cpp"
                                                   "${PROJECT_SOURCE_DIR}/cpp/src")
target_link_libraries(microbenchmarks PRIVATE rirka::rirka)
rirka_set_warnings(microbenchmarks)
