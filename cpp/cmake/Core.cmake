include(CheckCXXCompilerFlag)
include(GNUInstallDirs)
check_cxx_compiler_flag(-fcx-fortran-rules RIRKA_HAS_FORTRAN_RULES)

function(rirka_set_warnings target)
  if(MSVC)
    target_compile_options(${target} PRIVATE /W3 /bigobj /permissive- /wd4068)  # GCC's pragmas
  elseif(SKBUILD AND RIRKA_UNITY AND NOT RIRKA_WERROR)
    # A user's install: pip hides the warnings, and looking for them takes time.
    target_compile_options(${target} PRIVATE -w)
  else()
    target_compile_options(${target} PRIVATE -Wall -Wextra -Wpedantic -Wshadow)
  endif()
  if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
    # GCC raises this one inside Eigen's kernels after inlining, where no header is "system".
    target_compile_options(${target} PRIVATE -Wno-maybe-uninitialized)
  endif()
  if(RIRKA_WERROR)
    target_compile_options(${target} PRIVATE $<IF:$<CXX_COMPILER_ID:MSVC>,/WX,-Werror>)
  endif()
endfunction()

# The kernels do the arithmetic that gains from wider instructions; the logic is all the rest.
file(GLOB_RECURSE rirka_logic CONFIGURE_DEPENDS "${PROJECT_SOURCE_DIR}/cpp/src/*.cpp")
set(rirka_kernels linalg/francis linalg/products linalg/triangular linalg/tall solve/substitution
                  solve/ldu solve/panel_substitution solve/fronts)
list(TRANSFORM rirka_kernels REPLACE ".+" "${PROJECT_SOURCE_DIR}/cpp/src/\\0.cpp")
list(REMOVE_ITEM rirka_logic ${rirka_kernels})

# `level` is GCC's optimisation. Eigen is vectorised by hand, so -O3 would mostly add build time.
function(rirka_compile target level)
  target_include_directories(
    ${target} PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/cpp/include>
                     $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>
              PRIVATE "${PROJECT_SOURCE_DIR}/cpp/src")
  target_link_libraries(${target} PUBLIC Threads::Threads)
  target_compile_features(${target} PUBLIC cxx_std_17)
  # Threads are ours, and nothing under the LGPL may be compiled in.
  target_compile_definitions(${target} PRIVATE EIGEN_DONT_PARALLELIZE EIGEN_MPL2_ONLY)
  # One translation unit instantiates Eigen once, which is most of the build.
  set_target_properties(
    ${target} PROPERTIES POSITION_INDEPENDENT_CODE ON CXX_VISIBILITY_PRESET hidden
                         UNITY_BUILD ${RIRKA_UNITY} UNITY_BUILD_BATCH_SIZE 0)
  rirka_set_warnings(${target})
  if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
    # In a large unit GCC would stop inlining Eigen's expressions, and collect garbage too often.
    target_compile_options(
      ${target} PRIVATE $<$<CONFIG:Release>:-O${level}> -Wno-subobject-linkage
                        --param=inline-unit-growth=200 --param=ggc-min-heapsize=1000000)
  endif()
  if(RIRKA_HAS_FORTRAN_RULES)
    # Complex products inline, without the library call that repairs infinities.
    target_compile_options(${target} PRIVATE -fcx-fortran-rules)
  endif()
  if(RIRKA_SANITIZE)
    target_compile_options(${target} PUBLIC -fsanitize=${RIRKA_SANITIZE} -fno-sanitize-recover=all)
    target_link_options(${target} PUBLIC -fsanitize=${RIRKA_SANITIZE})
  endif()
endfunction()

function(rirka_use_avx2 target scope)
  if(MSVC)
    target_compile_options(${target} ${scope} /arch:AVX2)
  else()
    target_compile_options(${target} ${scope} -mavx2 -mfma)
  endif()
endfunction()
