# SPDX-License-Identifier: MIT
# shellcheck shell=bash disable=SC2154,SC2153 # run-tests and suite set these
# kvssdd against the stock host and nvme-cli. The tests build on each other.
# quick: 6.12

UNUSED=3 KEYED=4
URL=$(kvssd-vm url $UNUSED) NQN=$(kvssd-vm nqn $UNUSED) KEYED_URL=$(kvssd-vm url $KEYED)

# says PATTERN COMMAND...
says() {
	"${@:2}" >said 2>&1 || fail "$(<said)" || return
	grep -Eq -- "$1" said || fail "expected '$1' in: $(<said)"
}

kernel_authenticates() {
	[[ $(uname -r) != 6.1.* ]]
}

# The manual speaks of nvme0 and its namespace 2, so all other controllers go for now.
test_nvme_discover_and_connect() {
	local place=(-t tcp -a "$(kvssd-vm address)" -s "$(kvssd-vm port $UNUSED)")

	kvssd-vm disconnect
	rmmod nvme
	eventually test ! -e /dev/nvme0
	says "subnqn: +$NQN" nvme discover "${place[@]}"
	nvme connect "${place[@]}" -n "$NQN" --hdr-digest --data-digest --reconnect-delay 1
	kvssd-vm wait $UNUSED
	equal "$(kvssd-vm controller $UNUSED)" /dev/nvme0
	kvctl create "$CONTROL" alice
	eventually test -c /dev/ng0n2
}

test_nvme_list_and_identify() {
	says '^/dev/nvme0n1 .* kvssd ' nvme list
	says '^mn +: kvssd ' nvme id-ctrl /dev/nvme0
	grep -q '^cmic *: 0$' said
	says '0x2$' nvme list-ns /dev/nvme0
	equal "$(</sys/block/nvme0n1/ro) $(head -c 12 /dev/nvme0n1)" '1 kvssd anchor'
}

test_the_manuals_passthru_lines_work_as_printed() {
	works_as_printed nvme.md
}

test_smart_log_counts_the_traffic() {
	says '^critical_warning\s*: 0$' nvme smart-log /dev/nvme0
	grep -Eq '^host_write_commands\s*: [1-9]' said
}

test_large_values_cross_with_digests_and_after_a_reset() {
	head -c 2097152 /dev/urandom >large
	kvctl put "$BY_NAME/alice" big <large
	nvme reset /dev/nvme0
	kvssd-vm wait $UNUSED
	kvctl get "$BY_NAME/alice" big | cmp - large
	kvctl get "$URL/alice" big | cmp - large
}

test_namespaces_follow_another_hosts_tenants() {
	kvctl create "$URL" bob
	eventually test -c /dev/ng0n3
	kvctl destroy "$URL" bob --force
	eventually test ! -e /dev/ng0n3
}

test_a_disconnect_makes_writes_durable() {
	kvctl put "$BY_NAME/alice" k v --no-sync
	says 'disconnected 1 controller' nvme disconnect -n "$NQN"
	kvssd-vm kill $UNUSED
	kvssd-vm start $UNUSED
	equal "$(kvctl get "$URL/alice" k)" v
}

test_kvctl_connects_reconnects_and_disconnects() {
	local node

	node=$(kvctl connect "$URL")
	equal "$(kvctl get "$BY_NAME/alice" k) $node" "v $(kvssd-vm node $UNUSED)"
	equal "$(kvctl connect "$URL")" "$node"
	kvssd-vm stop $UNUSED
	kvssd-vm start $UNUSED
	kvssd-vm wait $UNUSED
	equal "$(kvctl get "$BY_NAME/alice" k)" v
	refused 'only root' as 1000 kvctl connect "$URL"
	refused 'only root' as 1000 kvctl disconnect "$URL"
	kvctl disconnect "$node"
	eventually test ! -e "$node"
	refused 'not a kvssd that is connected' kvctl disconnect "$URL"
	kvctl connect "$URL" --digests
	kvctl disconnect "$URL"
	refused 'has no controller' kvssd-vm controller $UNUSED
}

test_a_host_without_a_line_or_a_key_is_refused() {
	refused 'does not admit' kvctl connect "$KEYED_URL"
	export KVSSD_HOST_NQN=$KVSSD_TEST_HOST
	refused 'wants the key' kvctl connect "$KEYED_URL"
	KVSSD_HOST_KEY=$KVSSD_TEST_DEVICE_KEY refused 'rejected the key' kvctl connect "$KEYED_URL"
	refused 'has no controller' kvssd-vm controller $KEYED
}

test_a_host_with_its_key_sees_only_its_tenants_or_is_told_that_its_kernel_cannot() {
	local controller

	export KVSSD_HOST_NQN=$KVSSD_TEST_HOST KVSSD_HOST_KEY=$KVSSD_TEST_KEY
	if ! kernel_authenticates; then
		refused 'lack DH-HMAC-CHAP' kvctl connect "$KEYED_URL"
		return
	fi
	kvctl create "$KEYED_URL" theirs
	kvctl create "$KEYED_URL" mine
	kvctl connect "$KEYED_URL"
	dmesg | grep 'authenticated with hash hmac(sha512) dhgroup ffdhe2048'
	kvctl put "$BY_NAME/mine" k v
	[[ ! -e $BY_NAME/theirs ]]
	controller=$(kvssd-vm controller $KEYED)
	equal "$(nvme list-ns "$controller" | grep -o '0x.*' | xargs)" '0x1 0x3'
	kvssd-vm restart $KEYED
	equal "$(kvctl get "$BY_NAME/mine" k)" v
	kvctl disconnect "$controller"

	# The device proves its own key too.
	KVSSD_DEVICE_KEY=$KVSSD_TEST_KEY refused 'did not prove' kvctl connect "$KEYED_URL"
	KVSSD_DEVICE_KEY=$KVSSD_TEST_DEVICE_KEY kvctl connect "$KEYED_URL"
	dmesg | grep 'controller authenticated'
	equal "$(kvctl get "$BY_NAME/mine" k)" v
	kvctl disconnect "$KEYED_URL"
}

test_the_first_device_comes_back() {
	eventually test ! -e "$CONTROL"
	modprobe nvme
	kvssd-vm connect
	equal "$(kvssd-vm node)" "$CONTROL"
}
