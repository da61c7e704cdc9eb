# The extension module. A build leaves an importable package in <build>/python.
find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
execute_process(COMMAND ${Python_EXECUTABLE} -m nanobind --cmake_dir
  OUTPUT_VARIABLE nanobind_ROOT OUTPUT_STRIP_TRAILING_WHITESPACE)
find_package(nanobind CONFIG REQUIRED)

file(GLOB bindings CONFIGURE_DEPENDS bindings/*.cpp)
nanobind_add_module(proxflock_python NB_STATIC NB_SUPPRESS_WARNINGS ${bindings})
target_link_libraries(proxflock_python PRIVATE proxflock proxflock_settings)
target_compile_definitions(proxflock_python PRIVATE PROXFLOCK_PYTHON_VERSION="${PROJECT_VERSION}")
set(package ${PROJECT_BINARY_DIR}/python/proxflock)
set_target_properties(proxflock_python PROPERTIES OUTPUT_NAME _core LIBRARY_OUTPUT_DIRECTORY ${package})

if(SKBUILD)
  install(TARGETS proxflock_python LIBRARY DESTINATION proxflock COMPONENT python)
  return()
endif()

# Links, so that an edit to a Python source needs no build.
file(MAKE_DIRECTORY ${package})
file(GLOB sources CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR}/proxflock proxflock/*)
list(REMOVE_ITEM sources __pycache__)
foreach(source IN LISTS sources)
  file(CREATE_LINK ${CMAKE_CURRENT_SOURCE_DIR}/proxflock/${source} ${package}/${source} SYMBOLIC)
endforeach()
