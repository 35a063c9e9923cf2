#!/usr/bin/env bats
# SPDX-License-Identifier: MIT
# What kvctl has stored through kvssdd outlives kvssdd.

export KVSSD_TEST_TRANSPORT=tcp
load ../helpers

store() {
	fill 3000
	kvctl index create "$T" n
	kvctl put "$T" k00001 '{"n":-1}'
	kvctl del "$T" k00002
	kvctl dump "$T" >before
}

all_is_there() {
	kvctl dump "$T" | cmp - before
	finds 'k00001 k00003' 'n<4'
	prints 2999 field keys
	says 'is clean' kvctl fsck "$DEV"
}

@test "the data is there after a restart, and in the image" {
	store
	fails 3 kvssdd kvctl get "$IMAGE:$NAME" k00001
	stop_server TERM
	kvctl dump "$IMAGE:$NAME" | cmp - before
	start_server
	all_is_there
}

@test "the data is there after kill -9" {
	store
	stop_server KILL || equal $? 137
	start_server
	all_is_there
}

@test "readers that are killed in mid-result leave no cursor behind" {
	local round

	fill 20000
	mkfifo pipe
	for ((round = 0; round < 70; round++)); do
		kvctl scan "$T" >pipe 3>&- &
		{
			read -r _
			kill -KILL $!
		} <pipe
		wait $! 2>/dev/null || true
	done
	prints 20000 kvctl find "$T" --count
	for ((round = 0; round < 1000; round++)); do
		(($(field cursors))) || return 0
	done
	false
}

@test "latency percentiles are unknown until enough commands were timed" {
	local metric='^kvssd_tenant_get_latency_seconds{.*,quantile='

	kvctl stat "$T" --json | jq -e 'has("get_p50_ns") and .get_p50_ns == null and .write_p50_ns == null'
	[[ $(kvctl stat "$T") =~ get_p50\ +\? ]]
	run -1 grep "$metric" <(kvctl stat "$DEV" --format prometheus)

	kvctl bench "$T" --workload c --records 10 --operations 200 >report
	[[ $(<report) =~ c\ +read\ +200\ .*Workload\ c,\ read:.*100.000%\ +# ]]
	kvctl stat "$T" --json | jq -e '.get_p50_ns > 0 and .get_p99_ns >= .get_p50_ns and
		.get_p999_ns == null and .write_p50_ns > 0 and .write_p99_ns == null'
	prints 2 grep -c "$metric" <(kvctl stat "$DEV" --format prometheus)
}

@test "bench's inserts stay within half of the free quota" {
	kvctl set "$DEV" "$NAME" --quota 24800
	says 'workload d ended early' kvctl bench "$T" --workload d --value-size 100 --threads 4 --seconds 600
	prints 74 field deletes
	prints 0 field keys
}

@test "top and the counters show a tenant's work" {
	fill 10
	kvctl get "$T" k00001
	contains "$(kvctl stat "$T" --format prometheus)" "kvssd_tenant_gets_total{device=\"$(
		field device_uuid)\",tenant=\"$NAME\"} 1"
	kvctl top "$DEV" --interval 0.2 --count 3000 >screens 3>&- &
	until grep -Eq "^$NAME +[1-9]" screens; do
		kill -0 $!
		fill 10
	done
	kill $!
}

@test "a load whose server is killed counts only the records that are known to be durable" {
	local stored load

	seq 100000000 | sed 's/.*/{"id":&}/' | kvctl load "$T" - --key id 2>said 3>&- &
	load=$!
	until (($(field keys) > 100000)); do sleep 0.05; done
	stop_server KILL || true
	wait "$load" || true
	start_server
	[[ $(<said) =~ storing\ ([0-9,]+)\ record.*line\ ([0-9]+) ]]
	stored=${BASH_REMATCH[1]//,/}
	equal "${BASH_REMATCH[2]}" $((stored + 1))
	((stored <= $(field keys)))
}

@test "numbered loads and checkpoints do not wait for each other" {
	local weight

	seq 300000 | sed 's/.*/{"n":&}/' >input
	timeout 120 kvctl load "$T" input --auto-key 3>&- &
	for weight in {1..40}; do timeout 120 kvctl set "$DEV" "$NAME" --weight "$weight"; done
	wait $!
	prints 300000 field keys
}

@test "a served image that is replaced, emptied or deleted takes no write, and is not called healthy" {
	local mishap

	stop_server TERM
	cp --sparse=always "$IMAGE" backup
	for mishap in "cp backup $IMAGE" "truncate -s 0 $IMAGE; truncate -r backup $IMAGE" "rm $IMAGE"; do
		cp --sparse=always backup "$IMAGE"
		: >server.log
		start_server
		kvctl put "$T" before value
		kvctl compact "$T"
		eval "$mishap"
		[[ $mishap == rm* ]] || run -3 kvctl put "$T" after value
		kvctl stat "$DEV" --format prometheus >metrics
		grep '^kvssd_device_healthy.* 0$' metrics
		grep '^kvssd_tenant_healthy.* 0$' metrics
		run -3 kvctl fsck "$DEV"
		grep 'overwritten, deleted or cut short' server.log
		stop_server KILL || true
	done
}
