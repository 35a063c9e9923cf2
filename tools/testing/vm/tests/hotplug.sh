# SPDX-License-Identifier: MIT
# shellcheck shell=bash disable=SC2154 # run-tests sets these
# Attaching and detaching, several devices, other hosts, and other drives.
# quick: 6.12

nodes() {
	find /dev -maxdepth 1 -name 'kvssd?*' | wc -l
}

attach() {
	cat "/sys/class/block/$1/dev" >/sys/class/kvssd/attach
}

test_sysfs_and_links_describe_a_tenant() {
	local uuid node

	kvctl create "$CONTROL" shown --quota 1M --weight 7 --mode hash
	uuid=$(kvssd-vm uuid) node=$(realpath "$BY_NAME/shown")
	equal "$(realpath "/dev/kvssd/by-uuid/$uuid")" "$CONTROL"
	equal "$(realpath "/dev/kvssd/by-device/$uuid/shown")" "$node"
	equal "$(stat -c '%U %a' "$CONTROL" "$node" | xargs)" 'root 600 root 600'
	cd "/sys/class/kvssd/${node#/dev/}" || return
	equal "$(cat name uuid quota weight mode device/state | xargs)" \
		"shown $uuid 1048576 7 hash live"
	equal "/dev/$(<device/anchor)" "$(kvssd-vm anchor)"
	kvctl destroy "$CONTROL" shown --force
	[[ ! -e $node && ! -L $BY_NAME/shown ]]
}

test_tracepoints_show_each_call_and_no_data() {
	kvctl create "$CONTROL" traced
	start_trace kvssd
	kvctl put "$BY_NAME/traced" secret value
	kvctl get "$BY_NAME/traced" secret
	stop_trace
	grep 'kvssd_call_start: .* ctl=0 nsid=[0-9]* PUT key_len=6 data_len=5' trace
	grep 'kvssd_answer: .* GET .* status=0 result=0x5' trace
	grep 'kvssd_call_end: .* GET result=5' trace
	refused '' grep secret trace
	kvctl destroy "$CONTROL" traced --force
}

test_the_module_may_come_after_the_device() {
	kvctl create "$CONTROL" early
	kvctl put "$BY_NAME/early" key value
	rmmod kvssd
	equal "$(nodes)" 0
	insmod "$(modinfo -n kvssd)"
	eventually test -e "$BY_NAME/early"
	equal "$(kvctl get "$BY_NAME/early" key)" value
	kvctl destroy "$CONTROL" early --force
}

test_the_module_may_come_while_the_link_is_down() {
	local state

	[[ $(kvssd-vm bus) == tcp ]] || skip "a device on PCIe is there or not"
	state=/sys/class/nvme/$(basename "$(kvssd-vm controller)")/state
	rmmod kvssd
	kvssd-vm kill
	eventually grep -qx connecting "$state"
	modprobe kvssd
	udevadm settle
	equal "$(nodes)" 0
	kvssd-vm start
	eventually test -e "$CONTROL"
}

test_a_device_loads_the_module() {
	kvssd-vm disconnect
	rmmod kvssd
	kvssd-vm plug
	eventually test -e "$CONTROL"
}

test_an_open_node_keeps_the_module() {
	refused 'in use' rmmod kvssd <"$CONTROL"
}

test_several_devices_come_and_go() {
	local before second

	before=$(nodes)
	kvssd-vm connect 1
	kvssd-vm connect 2
	equal "$(kvssd-vm node 1) $(kvssd-vm node 2)" '/dev/kvssdctl1 /dev/kvssdctl2'
	second=/dev/kvssd/by-device/$(kvssd-vm uuid 2)/twin
	kvctl create /dev/kvssdctl1 twin
	kvctl put "$BY_NAME/twin" key first
	kvctl create /dev/kvssdctl2 twin
	kvctl put "$second" key second
	# Not even a later event takes the name from the tenant that had it.
	udevadm trigger --settle "$(realpath "$second")"
	equal "$(kvctl get "$BY_NAME/twin" key)" first

	kvctl destroy /dev/kvssdctl1 twin --force
	kvssd-vm disconnect 1
	equal "$(kvctl get "$second" key)" second
	[[ ! -L $BY_NAME/twin ]]
	kvctl destroy /dev/kvssdctl2 twin --force
	kvssd-vm disconnect 2
	equal "$(nodes)" "$before"
}

test_nodes_follow_another_host() {
	local url node

	[[ $(kvssd-vm bus) != board ]] || skip "the board has one host"
	url=$(kvssd-vm url)
	kvctl create "$url" remote
	kvctl put "$url/remote" key value
	eventually test -e "$BY_NAME/remote"
	equal "$(kvctl get "$BY_NAME/remote" key)" value
	node=$(realpath "$BY_NAME/remote")
	kvctl set "$url" remote --weight 42
	eventually grep -qx 42 "/sys/class/kvssd/${node#/dev/}/weight"
	kvctl destroy "$url" remote --force
	eventually test ! -e "$node" -a ! -L "$BY_NAME/remote"
}

test_an_ordinary_drive_is_left_alone() {
	local plain before

	plain=$(drive plain) before=$(nodes)
	head -c 1M /dev/urandom >data
	dd if=data of="/dev/$plain" oflag=direct bs=1M status=none
	start_trace nvme/nvme_setup_cmd

	udevadm trigger --settle "/dev/$plain" "/dev/$(drive tiny)"
	refused 'Wrong medium type' attach "$plain"
	refused 'Wrong medium type' attach "$(drive tiny)"
	cmp -n 1M data "/dev/$plain"
	stop_trace
	equal "$(grep -E "disk=($plain|$(drive tiny))," trace |
		grep -o 'cmd=([a-z0-9_]*' | sort -u)" 'cmd=(nvme_cmd_read'
	equal "$(nodes)" "$before"
}

# This sends a command through nvme-pci, and reads its status: 1 is "invalid opcode".
test_a_copy_of_an_anchor_fails_the_echo() {
	local tiny

	tiny=$(drive tiny)
	dd if="$(kvssd-vm anchor)" of="/dev/$tiny" bs=4K count=1 conv=fsync status=none
	refused 'Protocol error' attach "$tiny"
	dmesg | grep "$tiny: wrong answer to the echo command: status 0x1,"
	dd if=/dev/zero of="/dev/$tiny" bs=4K count=1 conv=fsync status=none
}

test_attach_refuses_all_but_an_nvme_anchor() {
	local loop text

	modprobe loop
	cp "$(kvssd-vm anchor)" /run/anchor
	loop=$(losetup --find --show --sector-size 4096 /run/anchor)
	refused 'Wrong medium type' attach "${loop#/dev/}"
	losetup --detach "$loop"
	for text in nvme0n1 259 '259:0 x' 99999:1; do
		refused 'Invalid argument' cp /dev/stdin /sys/class/kvssd/attach <<<"$text"
	done
	attach "$(</sys/class/kvssd/kvssdctl0/anchor)"
	[[ ! -e /dev/kvssdctl1 ]]
}
