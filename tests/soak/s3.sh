#!/bin/bash
# The main job on a Ceph gateway, with over 1,000 objects in each bucket.
s3=$(dirname "$0")/../s3
NCFS_S3_OBJECTS=1024 exec "$s3/gateway.sh" "$s3/pool.sh" the_main_job_and_import
