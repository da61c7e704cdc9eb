enable_language(C)
find_package(GTest REQUIRED)

# proxflock_add_test(NAME SOURCES file... [LIBRARIES target...] [ENVIRONMENT name=value...])
# Builds the GoogleTest executable NAME against the library, and registers it with CTest.
function(proxflock_add_test name)
  cmake_parse_arguments(PARSE_ARGV 1 test "" "" "SOURCES;LIBRARIES;ENVIRONMENT")
  add_executable(${name} ${test_SOURCES})
  target_link_libraries(${name} PRIVATE proxflock proxflock_settings GTest::gtest_main ${test_LIBRARIES})
  add_test(NAME ${name} COMMAND ${name} --gtest_brief=1)
  set_tests_properties(${name} PROPERTIES ENVIRONMENT "${test_ENVIRONMENT}")
endfunction()

# Each folder lists its own tests.
file(GLOB test_lists CONFIGURE_DEPENDS ${CMAKE_CURRENT_SOURCE_DIR}/*/CMakeLists.txt)
foreach(test_list IN LISTS test_lists)
  cmake_path(GET test_list PARENT_PATH folder)
  add_subdirectory(${folder})
endforeach()
