add_executable(core_tests main.cpp test_kernels.cpp test_solver.cpp test_reduce.cpp test_fits.cpp)
target_link_libraries(core_tests PRIVATE rirka::rirka)
target_include_directories(core_tests PRIVATE "${PROJECT_SOURCE_DIR}/cpp/src")
set_target_properties(core_tests PROPERTIES UNITY_BUILD ${RIRKA_UNITY})
rirka_set_warnings(core_tests)

foreach(name workers products basis eigenvalues low_rank triangular descent solver structured
             symmetric lone_solves many_shifts second_order methods unstable determinism interrupt
             gradients affine_fits band_fits passive_fits engine rough_factors)
  add_test(NAME ${name} COMMAND core_tests ${name})
endforeach()
