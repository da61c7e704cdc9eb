# `cmake --install`, the packages that find_package and pkg-config find, and the CPack archive.
include(CMakePackageConfigHelpers)
include(GNUInstallDirs)

set(package_folder ${CMAKE_INSTALL_LIBDIR}/cmake/proxflock)

install(TARGETS proxflock proxflock_c EXPORT proxflockTargets)
install(EXPORT proxflockTargets NAMESPACE proxflock:: DESTINATION ${package_folder})
install(DIRECTORY include/proxflock TYPE INCLUDE)
install(FILES LICENSE README.md TYPE DOC)
install(DIRECTORY docs TYPE DOC)

# pkg-config's file has relative paths, so that an installation can be moved.
cmake_path(RELATIVE_PATH CMAKE_INSTALL_PREFIX
  BASE_DIRECTORY ${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig OUTPUT_VARIABLE pc_to_prefix)
cmake_path(RELATIVE_PATH CMAKE_INSTALL_FULL_LIBDIR BASE_DIRECTORY ${CMAKE_INSTALL_PREFIX} OUTPUT_VARIABLE pc_libraries)
cmake_path(RELATIVE_PATH CMAKE_INSTALL_FULL_INCLUDEDIR BASE_DIRECTORY ${CMAKE_INSTALL_PREFIX} OUTPUT_VARIABLE pc_headers)
configure_file(cmake/proxflock.pc.in proxflock.pc @ONLY)
install(FILES ${PROJECT_BINARY_DIR}/proxflock.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)

if(PROXFLOCK_BUILD_CLI)
  install(TARGETS proxflock_io EXPORT proxflockIoTargets)
  install(EXPORT proxflockIoTargets NAMESPACE proxflock:: DESTINATION ${package_folder})
  install(FILES cmake/FindLibZip.cmake DESTINATION ${package_folder})
  install(TARGETS proxflock_cli)
  if(BUILD_SHARED_LIBS)
    file(RELATIVE_PATH to_libraries ${CMAKE_INSTALL_FULL_BINDIR} ${CMAKE_INSTALL_FULL_LIBDIR})
    set_target_properties(proxflock_cli PROPERTIES INSTALL_RPATH "$ORIGIN/${to_libraries}")
  endif()
endif()

# Before 1.0 a minor version may change the API.
write_basic_package_version_file(proxflockConfigVersion.cmake COMPATIBILITY SameMinorVersion)
install(FILES cmake/proxflockConfig.cmake ${PROJECT_BINARY_DIR}/proxflockConfigVersion.cmake
  DESTINATION ${package_folder})

if(PROJECT_IS_TOP_LEVEL)
  set(CPACK_GENERATOR TGZ)
  set(CPACK_PACKAGE_FILE_NAME proxflock-${PROJECT_VERSION}-${CMAKE_SYSTEM_NAME}-${CMAKE_SYSTEM_PROCESSOR})
  set(CPACK_RESOURCE_FILE_LICENSE ${PROJECT_SOURCE_DIR}/LICENSE)
  set(CPACK_SOURCE_GENERATOR TGZ)
  set(CPACK_SOURCE_IGNORE_FILES "/[.]git/;/[.]venv/;^${PROJECT_SOURCE_DIR}/build/;/__pycache__/")
  include(CPack)
endif()
