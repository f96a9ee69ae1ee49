cmake_minimum_required(VERSION 3.20)
project(cwls_attitude)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(std_msgs REQUIRED)

rosidl_generate_interfaces(${PROJECT_NAME}
  msg/Ambiguities.msg
  msg/Ephemeris.msg
  msg/Exclusion.msg
  msg/GlonassEphemeris.msg
  msg/Observations.msg
  msg/Solution.msg
  DEPENDENCIES geometry_msgs std_msgs
)

# rosidl exports the path of NumPy's headers, which CMake refuses if it lies in this folder, as it
# does in .env/. Packages that depend on this one find NumPy for themselves.
if(TARGET ${PROJECT_NAME}__rosidl_generator_py)
  set_property(TARGET ${PROJECT_NAME}__rosidl_generator_py PROPERTY INTERFACE_INCLUDE_DIRECTORIES "")
endif()

# rosidl installs the Python package of this name, and ament_python_install_package would clash with
# it, so the sources are laid over it. FILES_MATCHING would turn --symlink-install into copying.
ament_get_python_install_dir(python_dir)
install(DIRECTORY cwls_attitude/ DESTINATION ${python_dir}/${PROJECT_NAME} PATTERN "*.pyc" EXCLUDE)
install(DIRECTORY msg/ DESTINATION ${python_dir}/${PROJECT_NAME}/definitions)

install(PROGRAMS scripts/attitude_node scripts/demo_node scripts/receiver_node scripts/cwls-attitude
  DESTINATION lib/${PROJECT_NAME})
install(PROGRAMS scripts/cwls-attitude DESTINATION bin)
install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME} PATTERN "*.pyc" EXCLUDE)

if(BUILD_TESTING)
  find_package(ament_cmake_pytest REQUIRED)
  # Run from the build folder: in the source folder, the sources would hide the generated messages.
  ament_add_pytest_test(pytest test WORKING_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR} TIMEOUT 1200)
endif()

ament_export_dependencies(rosidl_default_runtime)
ament_package()
