# The usual out-of-tree install. The module is pure Python, so nothing is compiled.
cmake_minimum_required(VERSION 3.16)

file(STRINGS python/temquant/_version.py version REGEX "^__version__")
string(REGEX MATCH "[0-9]+(\\.[0-9]+)*" version "${version}")
project(gr-temquant VERSION ${version} LANGUAGES NONE)
set_property(DIRECTORY PROPERTY CMAKE_CONFIGURE_DEPENDS pyproject.toml python/temquant/_version.py)

include(cmake/Python.cmake)
include(cmake/Requirements.cmake)

set(metadata "${python_dir}/gr_temquant-${PROJECT_VERSION}.dist-info")
set(examples share/gnuradio/examples/temquant)
set(manifests share/gnuradio/manifests/temquant)
file(RELATIVE_PATH bin_to_python_dir /bin "/${python_dir}")
configure_file(cmake/temquant.in temquant @ONLY)
configure_file(cmake/uninstall.cmake.in uninstall.cmake @ONLY)

install(DIRECTORY python/temquant python/gnuradio DESTINATION "${python_dir}" PATTERN __pycache__ EXCLUDE)
install(DIRECTORY grc/ DESTINATION share/gnuradio/grc/blocks FILES_MATCHING PATTERN "*.yml")
install(DIRECTORY examples/ DESTINATION "${examples}" PATTERN __pycache__ EXCLUDE)
install(FILES "${PROJECT_BINARY_DIR}/METADATA" DESTINATION "${metadata}")
install(FILES MANIFEST.yml RENAME MANIFEST-${PROJECT_VERSION}.yml DESTINATION "${manifests}")
install(PROGRAMS "${PROJECT_BINARY_DIR}/temquant" DESTINATION bin)
add_custom_target(uninstall COMMAND "${CMAKE_COMMAND}" -P "${PROJECT_BINARY_DIR}/uninstall.cmake" VERBATIM)

# The whole suite is `./gr-temquant test`. These show that the chosen Python runs the module.
enable_testing()
add_test(NAME command COMMAND "${PYTHON_EXECUTABLE}" -m temquant --version)
add_test(NAME main_job COMMAND "${PYTHON_EXECUTABLE}" "${PROJECT_SOURCE_DIR}/tests/install/main_job.py"
    "${PYTHON_EXECUTABLE}" -m temquant)
set_tests_properties(command main_job PROPERTIES
    ENVIRONMENT "PYTHONPATH=${PROJECT_SOURCE_DIR}/python:$ENV{PYTHONPATH}")
