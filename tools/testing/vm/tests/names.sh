# SPDX-License-Identifier: MIT
# shellcheck shell=bash disable=SC2154 # run-tests sets these
# Two devices have a tenant "web": 1 is the primary, and 2 its backup. The tests build on each other.
# quick: 6.12

WEB=$BY_NAME/web

# Prints which of them the link leads to.
holder() {
	if [[ -L $WEB ]]; then kvctl get "$WEB" role; else echo nobody; fi
}

# create N ROLE
create() {
	kvctl create "$(kvssd-vm node "$1")" web 2>said
	kvctl put "/dev/kvssd/by-device/$(kvssd-vm uuid "$1")/web" role "$2"
}

test_the_first_device_keeps_the_name() {
	kvssd-vm connect 1
	kvssd-vm connect 2
	create 1 primary
	equal "$(<said)" ''
	create 2 backup
	grep "belongs to the device $(kvssd-vm uuid 1).*kvctl claim" said
	udevadm trigger --settle --subsystem-match=kvssd
	equal "$(holder)" primary
}

test_the_link_is_absent_while_its_device_is_away() {
	kvssd-vm disconnect 1
	equal "$(holder)" nobody
	refused "belongs to the device $(kvssd-vm uuid 1)" kvctl put "$WEB" key value
}

test_that_holds_after_a_reboot_at_which_the_backup_comes_first() {
	rmmod kvssd
	udevadm settle
	udevadm control --exit
	rm -r /run/udev/data
	/lib/systemd/systemd-udevd --daemon >/dev/null 2>&1 5>&-
	modprobe kvssd
	kvssd-vm wait 2
	equal "$(holder)" nobody
	kvssd-vm connect 1
	equal "$(holder)" primary
}

test_the_backup_does_not_inherit_the_name_of_a_destroyed_tenant() {
	kvctl destroy "$(kvssd-vm node 1)" web --force
	udevadm trigger --settle --subsystem-match=kvssd
	equal "$(holder)" nobody
	create 1 restored
	equal "$(holder)" restored
}

test_claim_moves_the_name_for_good() {
	refused 'only root' as 42001 kvctl claim "$(kvssd-vm node 2)" web
	refused "no tenant 'wbe'" kvctl claim "$(kvssd-vm node 2)" wbe
	refused 'only a device in /dev' kvctl claim data.img web
	kvctl claim "$(kvssd-vm node 2)" web
	equal "$(holder)" backup
	kvssd-vm disconnect 2
	equal "$(holder)" nobody
	kvctl claim "$(kvssd-vm node 1)" web
	kvssd-vm connect 2
	equal "$(holder)" restored
}

test_a_name_that_no_device_has_is_free_again() {
	kvctl destroy "$(kvssd-vm node 1)" web --force
	kvctl destroy "$(kvssd-vm node 2)" web --force
	create 2 new
	equal "$(holder)" new
	kvctl destroy "$(kvssd-vm node 2)" web --force
	[[ ! -e /etc/kvssd/names/web ]]

	# The control nodes were numbered anew when the module was loaded.
	kvssd-vm disconnect 1
	kvssd-vm disconnect 2
	[[ $(kvssd-vm node) == "$CONTROL" ]] || { kvssd-vm disconnect && kvssd-vm connect; }
}
