# SPDX-License-Identifier: MIT
# shellcheck shell=bash disable=SC2154 # run-tests sets these
# A guest with an IOMMU, which maps each buffer only for its command. The memory that the
# guest uses first lies above 64 GiB, where the board cannot reach without the IOMMU.
# buses: pcie board
# quick: none
# options: --cpus 2 --append "intel_iommu=on iommu.strict=1 memhp_default_state=online_kernel"
# options: --qemu "-device intel-iommu,caching-mode=on,intremap=on -m slots=1,maxmem=80G
# options: -object memory-backend-memfd,id=high,size=1G,share=on
# options: -device pc-dimm,memdev=high,addr=0x1100000000"

# shellcheck source=../guest/load.bash
. "$TOP/tools/testing/vm/guest/load.bash"

test_addresses_are_translated_and_each_processor_has_a_queue() {
	local function

	function=$(kvssd-vm function)
	equal "$(<"$function/iommu_group/type")" DMA
	equal "$(cat "$function"/nvme/*/queue_count)" 3
	grep -q '^ *1100000000-.*System RAM' /proc/iomem
	awk '$4 == "Normal" { normal = 1 } normal && $1 == "managed" { exit $2 < 200000 }' /proc/zoneinfo
}

test_a_reset_a_surprise_removal_and_a_kill_under_load_lose_nothing() {
	under_load 'kvssd-vm reset' 'kvssd-vm pull && kvssd-vm connect' 'kvssd-vm restart'
	refused '' grep 'DMAR.*fault' <(dmesg)
}
