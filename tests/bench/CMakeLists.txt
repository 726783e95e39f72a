add_executable(kv_bench kv_bench.c measure.c engine_silt.c)
target_link_libraries(kv_bench PRIVATE siltfs_tools)

# Each peer is built in if it is installed.
foreach(peer rocksdb leveldb lmdb)
  find_library(${peer}_LIBRARY ${peer})
  find_file(${peer}_HEADER NAMES ${peer}/c.h ${peer}.h)
  if(${peer}_LIBRARY AND ${peer}_HEADER)
    target_sources(kv_bench PRIVATE engine_${peer}.c)
    target_link_libraries(kv_bench PRIVATE ${${peer}_LIBRARY})
  endif()
endforeach()

add_executable(file_bench file_bench.c measure.c)
target_link_libraries(file_bench PRIVATE silt)
