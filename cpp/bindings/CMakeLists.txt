# One extension module for each instruction set; rirka/_core.py picks at import. They share the
# logic and the bindings, which are compiled once.

# pip unpacks Eigen and pybind11 into a new folder for every build. Copies that keep their path and
# their date let a second install reuse the objects of the first.
set(headers "${CMAKE_CURRENT_BINARY_DIR}/headers")
get_target_property(eigen_folder Eigen3::Eigen INTERFACE_INCLUDE_DIRECTORIES)
list(GET eigen_folder 0 eigen_folder)
foreach(folder "${eigen_folder}/Eigen" "${pybind11_INCLUDE_DIR}/pybind11")
  cmake_path(GET folder PARENT_PATH parent)
  file(GLOB_RECURSE files RELATIVE "${parent}" "${folder}/*")
  foreach(file ${files})
    configure_file("${parent}/${file}" "${headers}/${file}" COPYONLY)
  endforeach()
endforeach()

function(rirka_add_objects target level)
  add_library(${target} OBJECT ${ARGN})
  rirka_compile(${target} ${level})
  target_include_directories(${target} SYSTEM PRIVATE "${headers}")
  if(NOT RIRKA_UNITY)
    target_precompile_headers(${target} PRIVATE <Eigen/Core> <Eigen/SparseCore>)
  endif()
  # The same alignment and allocator on both sides of the boundary between instruction sets.
  target_compile_definitions(${target} PRIVATE EIGEN_MAX_ALIGN_BYTES=32
                                               EIGEN_MAX_STATIC_ALIGN_BYTES=32)
  target_compile_definitions(${target} PRIVATE EIGEN_USE_BLAS)  # SciPy's, through blas.cpp
endfunction()

list(FILTER rirka_logic EXCLUDE REGEX "eigen_library\\.cpp$")
# Two units that share few templates, so that a second core has work until the end.
set(rirka_outer ${rirka_logic})
list(FILTER rirka_outer INCLUDE REGEX "/cpp/src/solve/[^/]+$")
list(REMOVE_ITEM rirka_logic ${rirka_outer})
rirka_add_objects(logic 1 ${rirka_logic})
rirka_add_objects(outer 1 ${rirka_outer} module.cpp blas.cpp lapack.cpp)
target_link_libraries(outer PRIVATE Python::Module)

function(rirka_add_extension name level)
  rirka_add_objects(${name}_kernels ${level} ${rirka_kernels})
  # The kernels come first: of a template that both instantiate, the linker keeps the first copy.
  Python_add_library(${name} MODULE WITH_SOABI $<TARGET_OBJECTS:${name}_kernels>
                     $<TARGET_OBJECTS:logic> $<TARGET_OBJECTS:outer>)
  target_link_libraries(${name} PRIVATE Threads::Threads)
  set_target_properties(${name} PROPERTIES OUTPUT_NAME _native LIBRARY_OUTPUT_DIRECTORY ${name})
  install(TARGETS ${name} DESTINATION rirka/_${name})
endfunction()

if(CMAKE_OSX_ARCHITECTURES)
  set(processor "${CMAKE_OSX_ARCHITECTURES}")
else()
  set(processor "${CMAKE_SYSTEM_PROCESSOR}")
endif()
if(processor MATCHES "^(x86_64|AMD64|amd64)$")
  rirka_add_extension(avx2 2)
  rirka_use_avx2(avx2_kernels PRIVATE)
  rirka_add_extension(portable 1)  # only a fallback here
  Python_add_library(_cpu MODULE WITH_SOABI cpu.cpp)
  target_compile_features(_cpu PRIVATE cxx_std_17)
  rirka_set_warnings(_cpu)
  install(TARGETS _cpu DESTINATION rirka)
else()
  rirka_add_extension(portable 2)
endif()
