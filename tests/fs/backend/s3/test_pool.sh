#!/bin/bash
# Whole pools on the real gateway. Run it through gateway.sh.
# shellcheck source=tests/support/lib.sh
. "$(dirname "$0")/../../../support/lib.sh"

export AWS_ENDPOINT_URL=$S3_URL AWS_SHARED_CREDENTIALS_FILE=$S3_CREDENTIALS
export AWS_PROFILE=one

backend_lose() {
	local bucket=${1#s3://}
	radosgw-admin bucket rm --bucket "${bucket%%/*}" --purge-objects
}

backend_spare() {
	echo s3://one-d/tank
}

object_count() {
	radosgw-admin bucket stats --bucket "$1" | jq '.usage["rgw.main"].num_objects'
}

credential() {
	grep -A2 -xF "[$1]" "$S3_CREDENTIALS" | sed -n "s/^aws_$2 = //p"
}

# bucket_dump BUCKET PREFIX: all of the objects, end to end.
bucket_dump() {
	local request=$source_root/tests/fs/backend/s3/request.sh key
	for key in $(radosgw-admin bucket list --bucket "$1" | jq -r '.[].name'); do
		[[ $key != "$2"/* ]] || "$request" one GET "$1/$key"
	done
}

test_a_bucket_shows_nothing_of_an_encrypted_pool() {
	local kind
	echo secret >pass
	for kind in open shut; do
		set --
		[[ $kind == open ]] || set -- --passphrase-file pass
		pool_create $kind.conf mirror:2 ${1:+--encrypt} "$@" $kind.d s3://one-a/$kind
		pool_mount $kind.conf mnt "$@"
		seq -f 'PLANTED-long-%g' 100000 >mnt/PLANTED-name
		sync mnt
		echo PLANTED-short >mnt/short
		sync mnt
		pool_crash mnt
		bucket_dump one-a $kind >$kind.dump
	done
	expect_equal "$(grep -aoE 'PLANTED-[a-z]{4}' open.dump | sort -u | xargs)" \
		"PLANTED-long PLANTED-name PLANTED-shor"
	expect_between "$(stat -c %s shut.dump)" 1e6 infinite
	expect_status 1 grep -ac PLANTED shut.dump
}

test_an_encrypted_pool_reads_from_buckets_alone() {
	echo secret >pass
	pool_create tank.conf raid5 --encrypt --passphrase-file pass disk \
		s3://one-a/locked 's3://two-a/locked?profile=two'
	seeded_tree 1 source 8 2M
	pool_mount tank.conf mnt --passphrase-file pass
	cp -a source mnt/data
	pool_unmount mnt
	rm -r disk
	index_delete
	pool_mount tank.conf mnt --passphrase-file pass
	expect_same source mnt/data
	pool_unmount mnt
	ncfs destroy tank.conf --yes >/dev/null 2>&1
}

test_a_mixed_pool_keeps_synced_data_through_a_crash() {
	local i
	pool_create tank.conf raid5 disk s3://one-a/mixed \
		's3://two-a/mixed?profile=two'
	pool_mount tank.conf mnt
	mkdir source mnt/data
	for i in {1..40}; do
		seeded_bytes "$i" 3000 | tee "source/$i" |
			dd of="mnt/data/$i" conv=fsync status=none
	done
	pool_crash mnt
	rm -r disk
	pool_check tank.conf source
}

test_a_second_mount_is_refused() {
	pool_create tank.conf mirror:2 s3://two-{b,c}/hosts?profile=two
	pool_mount tank.conf mnt
	cp tank.conf other.conf
	mkdir other
	NCFS_CACHE_DIR=$PWD/other-cache expect_error 1 'mounted at .*/mnt' \
		ncfs mount other.conf other
	pool_unmount mnt
}

# inject KIND COUNT
inject() {
	curl -q -fsS -o /dev/null "$S3_FAULTY_URL/faults/$1/ANY/$2"
}

test_an_outage_is_ridden_out_and_caught_up() {
	local -x AWS_ENDPOINT_URL_TWO=$S3_FAULTY_URL
	seeded_tree 2 source
	pool_create tank.conf raid5 disk{1,2} 's3://two-a/outage?profile=two'
	pool_mount tank.conf mnt
	inject denied 1000000
	cp -a source mnt/data
	sync mnt
	expect_json .state degraded ncfs status tank.conf --json
	inject none 0
	wait_until 120 is_healthy_after_repair
	pool_unmount mnt
	rm -r disk1
	pool_check tank.conf source
}

is_healthy_after_repair() {
	run ncfs-repair tank.conf
	run ncfs status tank.conf
	((status == 0))
}

test_bad_places_are_refused() {
	pool_create tank.conf mirror:2 s3://two-d/{1,2}?profile=two
	expect_error 1 'does not exist' \
		ncfs create new.conf --layout mirror:2 disk s3://no-bucket/x
	expect_error 1 'AccessDenied' \
		ncfs create new.conf --layout mirror:2 disk s3://two-d/3
	expect_error 1 'pool' \
		ncfs create new.conf --layout mirror:2 disk s3://two-d/1?profile=two
	expect_error 2 'inside' \
		ncfs create new.conf --layout mirror:2 s3://one-d/{x,x/y}
	expect_error 2 "bucket's name" \
		ncfs create new.conf --layout mirror:2 disk s3://x/y
	expect_equal "$(ls)" tank.conf
}

test_no_secret_is_shown() {
	local secret
	secret=$(credential two secret_access_key)
	(
		AWS_ACCESS_KEY_ID=$(credential two access_key_id)
		export AWS_ACCESS_KEY_ID AWS_SECRET_ACCESS_KEY=$secret
		export AWS_ENDPOINT_URL=$S3_TLS_URL AWS_CA_BUNDLE=$S3_CA
		ncfs create tank.conf --layout mirror:2 s3://two-{b,c}/secret
		pool_mount tank.conf mnt
		cat "/proc/$(daemon_pid mnt)/cmdline" tank.conf
		ncfs status tank.conf
		ncfs status tank.conf --json
		ncfs status tank.conf --prometheus
		pool_unmount mnt
		AWS_SECRET_ACCESS_KEY=$secret-wrong ncfs status tank.conf || true
	) >shown 2>&1
	grep -q SignatureDoesNotMatch shown || fail "the cause is not shown"
	! grep -qF -- "$secret" shown || fail "the secret is shown"
}

# keys_under PREFIX: in the bucket two-a.
keys_under() {
	"$source_root/tests/fs/backend/s3/request.sh" two GET "two-a?prefix=$1" |
		{ grep -o '<Key>[^<]*' || true; } | cut -c6-
}

test_destroy_leaves_the_rest_of_a_bucket() {
	local -x AWS_PROFILE=two
	local neighbours
	seeded_tree 1 source 8 1M
	pool_create near.conf mirror:2 s3://two-a/gone2 disk2
	pool_create tank.conf mirror:2 s3://two-a/gone disk
	pool_create inner.conf mirror:2 s3://two-a/gone/s00 disk3
	"$source_root/tests/fs/backend/s3/request.sh" two PUT two-a/gone/label-mine
	neighbours=$(keys_under gone | grep -E '^gone(2|/s00/|/label-mine)')
	pool_mount tank.conf mnt
	cp -a source mnt/data
	sync mnt
	sed '/disk$/d' tank.conf >bucket.conf
	expect_error 1 "in use" ncfs destroy bucket.conf --yes
	pool_crash mnt
	expect_match "$(keys_under gone)" '\.lease.*\.pieces.*\.reserve'
	expect_status 0 ncfs destroy tank.conf --yes
	expect_equal "$(keys_under gone)" "$neighbours"
	expect_status 0 ncfs scrub inner.conf
}

# It destroys buckets, so it comes last. tests/soak/s3.sh runs it at full size.
test_the_main_job_and_import() {
	local buckets=(s3://one-{a,b,c}/tank)
	local objects=${NCFS_S3_OBJECTS:-100}
	seeded_tree 1 source 40 $((17 * objects))K
	pool_create tank.conf raid5 --block-size 4K --segment-size 16K \
		"${buckets[@]}"
	pool_cycle tank.conf source 1 "${buckets[@]}"
	expect_between "$(object_count one-c)" "$objects + 1" infinite "the count in a survivor"
	expect_between "$(object_count one-d)" "$objects + 1" infinite "the count in the spare"
	note "$(object_count one-d) objects; $(jq -c . repair.json)"

	rm tank.conf
	index_delete
	expect_status 0 ncfs import found.conf s3://one-{d,c}/tank
	pool_check found.conf source
}

run_tests "$@"
