# SPDX-License-Identifier: MIT
# shellcheck shell=bash disable=SC2154 # run-tests sets these
# What only a device on PCIe has.
# buses: pcie board
# quick: 6.12/pcie 6.1/board

# shellcheck source=../guest/load.bash
. "$TOP/tools/testing/vm/guest/load.bash"

test_the_stock_driver_binds_and_the_largest_values_cross() {
	local function kind

	function=$(kvssd-vm function)
	equal "$(basename "$(realpath "$function/driver")")" nvme
	[[ $(kvssd-vm bus) == board ]] && kind=msi || kind=msix
	equal "$(cat "$function"/msi_irqs/* | uniq)" "$kind"
	kvctl create "$CONTROL" large
	head -c 2097152 /dev/urandom >value
	kvctl put "$BY_NAME/large" key <value
	kvctl get "$BY_NAME/large" key | cmp - value
	await_namespace "$BY_NAME/large"
	kvctl destroy "$CONTROL" large --force
}

test_a_tenant_is_a_standard_key_value_namespace() {
	local nsid generic

	[[ $(kvssd-vm bus) != board ]] || skip "the FPGA offers only the NVM command set"
	kvctl create "$CONTROL" standard
	await_namespace "$BY_NAME/standard"
	nsid=$(<"/sys/class/kvssd/$(basename "$(realpath "$BY_NAME/standard")")/nsid")
	generic=$(dirname "$(grep -lx "$nsid" "$(kvssd-vm function)"/nvme/*/nvme*/nsid)")
	generic=/dev/ng${generic##*/nvme}
	eventually test -c "$generic"
	kvctl put "$BY_NAME/standard" lamp bright
	equal "$(nvme io-passthru "$generic" -n "$nsid" --opcode 2 --cdw2 0x706d616c --cdw11 4 \
		--cdw10 6 --data-len 6 --read --raw-binary 2>/dev/null)" bright
	kvctl destroy "$CONTROL" standard --force
	eventually test ! -e "$generic"
}

# Linux never lets a completion queue fill, so a driver of the test's own takes its place.
test_a_full_completion_queue_loses_nothing() {
	local function nsid

	function=$(kvssd-vm function)
	kvctl create "$CONTROL" crowded
	await_namespace "$BY_NAME/crowded"
	nsid=$(<"/sys/class/kvssd/$(basename "$(realpath "$BY_NAME/crowded")")/nsid")
	echo "${function##*/}" >"$function/driver/unbind"
	"$BUILD/vm/full-queue" "$function" "$nsid" >acknowledged || status=$?
	echo "${function##*/}" >/sys/bus/pci/drivers/nvme/bind
	kvssd-vm wait
	kvssd-vm restart
	equal "${status:-0} $(wc -l <acknowledged)" '0 60'
	equal "$(kvctl scan "$BY_NAME/crowded" --values | grep -cxFf acknowledged)" 60
	kvctl destroy "$CONTROL" crowded --force
}
