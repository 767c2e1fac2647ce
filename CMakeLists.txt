cmake_minimum_required(VERSION 3.26)
project(primetone LANGUAGES CXX)
set(CMAKE_INSTALL_MESSAGE NEVER)

if(MSVC)
  message(FATAL_ERROR "MSVC cannot compile the kernels, which use GCC's vector extensions. "
    "Unset CXX and CMAKE_GENERATOR, and pip will fetch a compiler that can. "
    "Or install a wheel: see docs/install.md.")
endif()

find_package(Python 3.11 COMPONENTS Interpreter Development.SABIModule)
if(NOT Python_FOUND)
  message(FATAL_ERROR "Python's headers were not found. Install them (python3-dev on Debian and "
    "Ubuntu, python3-devel on Fedora). Or install a wheel: see docs/install.md.")
endif()
find_package(Threads REQUIRED)
if(APPLE)
  # zig cannot link a bundle, and Python loads a shared library just as well.
  set(CMAKE_SHARED_MODULE_CREATE_CXX_FLAGS -shared)
endif()

# One include list and one list of kernel names, both taken from the kernels' own source.
set(kernel_dir ${CMAKE_CURRENT_SOURCE_DIR}/gpu_kernels)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${kernel_dir}/sources.txt)
file(STRINGS ${kernel_dir}/sources.txt kernel_sources)
foreach(source IN LISTS kernel_sources)
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${kernel_dir}/${source})
  string(APPEND includes "#include \"${source}\"\n")
  file(READ ${kernel_dir}/${source} text)
  string(REGEX MATCHALL "\nKERNEL\\([a-z_]+" found "${text}")
  foreach(match IN LISTS found)
    string(REPLACE "\nKERNEL(" "" name "${match}")
    string(APPEND names " X(${name})")
  endforeach()
endforeach()
file(CONFIGURE OUTPUT kernels.inc CONTENT "${includes}#define KERNEL_NAMES(X)${names}\n")

function(add_kernel_module isa)
  set(name _kernels_${isa})
  Python_add_library(${name} MODULE USE_SABI 3.11 native/module.cpp)
  if(NOT WIN32)
    set_target_properties(${name} PROPERTIES SUFFIX .abi3.so)
  endif()
  target_compile_features(${name} PRIVATE cxx_std_17)
  set_target_properties(${name} PROPERTIES CXX_VISIBILITY_PRESET hidden VISIBILITY_INLINES_HIDDEN ON)
  target_include_directories(${name} PRIVATE ${kernel_dir} ${CMAKE_CURRENT_BINARY_DIR})
  target_include_directories(${name} SYSTEM PRIVATE third_party/pocketfft)
  target_compile_definitions(${name} PRIVATE MODULE_NAME="${name}" MODULE_INIT=PyInit_${name})
  target_compile_options(${name} PRIVATE
    -O3 -Wall -fopenmp-simd -fno-math-errno -fno-trapping-math -fno-strict-aliasing ${ARGN})
  if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
    # Peeling a loop for alignment would make the order of a sum depend on an address.
    target_compile_options(${name} PRIVATE --param=vect-max-peeling-for-alignment=0 -Wno-psabi)
  else()
    # Clang would name each loop that it leaves as it is, and keep debugging tables under zig.
    target_compile_options(${name} PRIVATE -Wno-pass-failed -Wno-psabi -g0)
  endif()
  target_link_libraries(${name} PRIVATE Threads::Threads)
  install(TARGETS ${name} LIBRARY DESTINATION primetone/backends)
endfunction()

add_kernel_module(baseline)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  add_kernel_module(avx2 -mavx2 -mfma)
  add_kernel_module(avx512 -mavx2 -mfma -mavx512f -mavx512dq -mavx512vl -mavx512bw
                    -mprefer-vector-width=512)
endif()

install(DIRECTORY ${kernel_dir}/ DESTINATION primetone/backends/gpu_kernels)
