# SPDX-License-Identifier: MIT
# shellcheck shell=bash disable=SC2154 # run-tests sets these
# kvctl grant. The tests build on each other.
# quick: 6.1

WRITER=42001 READER=42002 TEAM=42003 STRANGER=42004
NODE=$BY_NAME/granted

# Prints what each of those four may open the node for.
access() {
	local id

	for id in $WRITER $READER $TEAM $STRANGER; do
		# shellcheck disable=SC2016
		as "$id" sh -c 'if (: <>"$0"); then echo rw; elif (: <"$0"); then echo r; else echo -; fi' \
			"$NODE" 2>/dev/null
	done | xargs
}

test_grants_add_up_and_apply_at_once() {
	kvctl create "$CONTROL" granted
	equal "$(access)" '- - - -'
	kvctl grant "$NODE" --user $WRITER
	equal "$(access)" 'rw - - -'
	kvctl grant "$NODE" --group $TEAM --read-only
	equal "$(access)" 'rw - r -'
	equal "$(stat -Lc '%u %g' "$NODE")" '0 0'
	kvctl grant "$NODE" --user $READER --read-only
	equal "$(access)" 'rw r r -'
}

test_the_list_shows_who_has_what() {
	kvctl grant "$NODE" --user root --read-only
	equal "$(as $STRANGER kvctl grant "$NODE" --list | awk '{ print $1, $2, $3, $4 }')" \
		"TENANT KIND NAME ACCESS
granted user $WRITER read-write
granted group $TEAM read-only
granted user $READER read-only
granted user root read-only"
	equal "$(kvctl grant --list --json | jq -c 'map(select(.tenant == "granted"))[3]')" \
		'{"kind":"user","id":0,"name":"root","access":"read-only","tenant":"granted","device":"'"$(kvssd-vm uuid)"'"}'
	kvctl grant "$NODE" --user root --revoke
}

test_nobody_can_widen_a_grant() {
	as $WRITER kvctl put "$NODE" key value
	equal "$(as $READER kvctl get "$NODE" key)" value
	refused 'kvctl grant' as $READER kvctl put "$NODE" key other
	refused 'not permitted' as $READER chmod 666 "$NODE"
	refused 'not permitted' as $WRITER chmod 666 "$NODE"
	refused 'only root' as $READER kvctl grant "$NODE" --user $READER
}

# A fresh udev, a fresh module and other numbers are all that a reboot would change.
test_grants_follow_the_tenant_through_renumbering() {
	kvssd-vm disconnect
	rmmod kvssd
	udevadm control --exit
	rm -r /run/udev/data
	/lib/systemd/systemd-udevd --daemon >/dev/null 2>&1 5>&-
	modprobe kvssd
	kvssd-vm connect 1
	kvctl create /dev/kvssdctl0 first
	kvssd-vm connect 0
	equal "$(kvssd-vm node 0) $(stat -Lc '%u %a' "$BY_NAME/first")" '/dev/kvssdctl1 0 600'
	equal "$(access)" 'rw r r -'

	kvctl destroy /dev/kvssdctl0 first --force
	kvssd-vm disconnect 1
	kvssd-vm disconnect 0
	kvssd-vm connect 0
}

test_a_grant_can_be_changed_and_revoked() {
	kvctl grant "$NODE" --user $WRITER --read-only
	equal "$(access) $(stat -Lc %u "$NODE")" 'r r r - 0'
	kvctl grant "$NODE" --user $READER --group $TEAM --revoke
	equal "$(access)" 'r - - -'
	kvctl grant "$NODE" --revoke
	equal "$(access)" '- - - -'
	kvctl grant "$NODE" --group $TEAM
	equal "$(access)" '- - rw -'
}

test_bad_grants_are_refused() {
	refused 'no user' kvctl grant "$NODE" --user 'x", MODE="0666'
	refused 'no group' kvctl grant "$NODE" --group 4294967295
	refused '--user' kvctl grant "$NODE"
	refused 'not a tenant' kvctl grant "$CONTROL" --user nobody
	refused 'not a tenant' kvctl grant /dev/null --user nobody
	refused 'together' kvctl grant "$NODE" --list --revoke
	refused 'node in /dev' kvctl grant data.img:alice --user nobody
	equal "$(access)" '- - rw -'
}

# The file is as that release wrote it, where the first writer owned the node.
test_a_rule_of_release_0_1_0_keeps_its_effect_but_the_node_stays_roots() {
	local uuid nsid

	uuid=$(kvssd-vm uuid) nsid=$(<"/sys/class/kvssd/$(basename "$(realpath "$NODE")")/nsid")
	cat >"/etc/udev/rules.d/70-kvssd-$uuid-$nsid.rules" <<-END
		# Who may open the tenant granted. Change this with kvctl grant.
		# grant u:$WRITER:rw
		# grant g:$TEAM:r
		ACTION!="remove", SUBSYSTEM=="kvssd", ENV{KVSSD_UUID}=="$uuid", ENV{KVSSD_NSID}=="$nsid", OWNER="$WRITER", GROUP="$TEAM", MODE="0640"
	END
	udevadm control --reload
	udevadm trigger --settle "$(realpath "$NODE")"
	equal "$(access) $(stat -Lc '%u %g' "$NODE")" 'rw - r - 0 0'
	kvctl grant "$NODE" --user $READER --read-only
	equal "$(access)" 'rw r r -'
}

# As after an image is rolled back, and another tenant gets the nsid.
test_a_rule_for_another_tenant_with_this_nsid_has_no_effect() {
	local uuid nsid rule

	uuid=$(kvssd-vm uuid) nsid=$(<"/sys/class/kvssd/$(basename "$(realpath "$NODE")")/nsid")
	rule=/etc/udev/rules.d/70-kvssd-$uuid-$nsid.rules
	sed -i 's/the tenant granted/the tenant earlier/' "$rule"
	udevadm trigger --settle "$(realpath "$NODE")"
	equal "$(access)" '- - - -'
	sed -i 's/the tenant earlier/the tenant granted/' "$rule"
	udevadm trigger --settle "$(realpath "$NODE")"
	equal "$(access)" 'rw r r -'
}

test_a_monitor_gets_the_true_figures_and_no_data() {
	refused 'ermission denied' as $STRANGER kvctl list "$CONTROL"
	kvctl grant "$CONTROL" --user $STRANGER --read-only
	equal "$(kvctl grant "$CONTROL" --list --json | jq -c '.[0] | [.id, .access, .tenant]')" \
		"[$STRANGER,\"monitor\",null]"
	as $STRANGER kvctl stat "$CONTROL" --format prometheus >metrics 2>said
	equal "$(<said)" ''
	grep -x 'kvssd_tenant_keys{.*tenant="granted"} 1' metrics
	grep -x 'kvssd_tenant_bytes{.*tenant="granted"} 8' metrics

	refused 'ermission denied' as $STRANGER kvctl get "$NODE" key
	refused 'ermission denied' as $STRANGER kvctl get "$CONTROL:granted" key
	refused 'ermission denied' as $STRANGER kvctl destroy "$CONTROL" granted --force
	refused 'denied' as $STRANGER kvctl fsck "$CONTROL"
	kvctl fsck "$CONTROL"
	kvctl grant "$CONTROL" --revoke
	refused 'ermission denied' as $STRANGER kvctl list "$CONTROL"
}

# A survey asks for the device's figures, twice for its list, and then for each tenant's figures.
with_failing_stats() {
	strace -qq -o /dev/null -P "$CONTROL" -e trace=ioctl -e inject=ioctl:error=EIO:when=4 "$@"
}

test_figures_that_cannot_be_had_are_not_made_up() {
	local tenant

	with_failing_stats kvctl list "$CONTROL" --json >listed 2>said
	tenant=$(sed -n 's/.*no figures for \([^:]*\):.*/\1/p' said)
	equal "$(jq -c ".[] | select(.name == \"$tenant\") | [.state, .keys, .weight]" listed)" \
		'["unknown",null,100]'
	with_failing_stats kvctl list "$CONTROL" | grep -E "^$tenant +lsm +\? +\? .* unknown"
	with_failing_stats kvctl top "$CONTROL" --interval 0.1 | grep -E "^$tenant( +\?){8} +[0-9]"
	with_failing_stats kvctl stat "$CONTROL" --format prometheus | grep "tenant=\"$tenant\"" >metrics
	equal "$(sed 's/^kvssd_tenant_//; s/{.*//' metrics | xargs)" \
		'up quota_bytes reserve_bytes weight ttl_ms read_only nsid'
	grep '^kvssd_tenant_up.* 0$' metrics
}

test_snapshots_go_by_the_grants_and_a_rollback_keeps_them() {
	as $WRITER kvctl snapshot create "$NODE" good
	as $WRITER kvctl put "$NODE" key bad
	equal "$(as $READER kvctl get "$NODE" key --at good)" value
	refused 'kvctl grant' as $READER kvctl snapshot rollback "$NODE" good
	as $WRITER kvctl snapshot rollback "$NODE" good
	equal "$(as $READER kvctl get "$NODE" key) $(access)" 'value rw r r -'
}

test_a_rename_keeps_the_node_its_grants_and_its_descriptors() {
	local node

	node=$(realpath "$NODE")
	exec 7<>"$NODE"
	kvctl set "$CONTROL" granted --name second
	[[ ! -L $NODE && ! -e /etc/kvssd/names/granted ]]
	equal "$(realpath "$BY_NAME/second") $(<"/sys/class/kvssd/${node#/dev/}/name")" "$node second"
	equal "$(NODE=$BY_NAME/second access)" 'rw r r -'
	# fsync() goes to the device, and fails if the descriptor has lost its tenant.
	dd count=0 conv=fsync status=none >&7

	kvctl create "$CONTROL" granted
	equal "$(access)" '- - - -'
	kvctl destroy "$CONTROL" granted --force

	# This rule is written under a name that is neither the first nor the last.
	kvctl grant "$BY_NAME/second" --user $STRANGER --read-only
	kvctl set "$CONTROL" second --name third
	equal "$(NODE=$BY_NAME/third access)" 'rw r r r'
	kvctl grant "$BY_NAME/third" --user $STRANGER --revoke
	kvctl set "$CONTROL" third --name granted
	equal "$(access)" 'rw r r -'
}

test_grants_follow_a_rename_by_another_host_also_while_the_device_is_away() {
	local url

	[[ -n ${KVSSD_VM_ALL:-} ]] || skip "only with KVSSD_VM_ALL=1"
	[[ $(kvssd-vm bus) != board ]] || skip "the board has one host"
	url=$(kvssd-vm url)
	kvctl set "$url" granted --name remote
	eventually test -e "$BY_NAME/remote" -a ! -L "$NODE"
	udevadm settle
	equal "$(NODE=$BY_NAME/remote access)" 'rw r r -'

	kvssd-vm disconnect
	eventually test ! -L "$BY_NAME/remote"
	udevadm settle
	kvctl grant "$BY_NAME/remote" --list | grep -E "^remote +user +$WRITER +read-write"
	kvctl grant "$BY_NAME/remote" --user $READER --revoke
	kvctl set "$url" remote --name granted
	kvssd-vm connect
	equal "$(access)" 'rw - r -'
	[[ ! -e /etc/kvssd/names/remote ]]
}

test_a_new_tenant_of_the_same_name_inherits_nothing() {
	kvctl destroy "$CONTROL" granted --force
	kvctl create "$CONTROL" granted
	equal "$(access)" '- - - -'
	kvctl destroy "$CONTROL" granted --force
}

test_a_grant_can_be_listed_and_revoked_while_its_device_is_away() {
	kvctl create "$CONTROL" away.1
	kvctl grant "$BY_NAME/away.1" --user 41001
	kvssd-vm disconnect
	eventually test ! -L "$BY_NAME/away.1"
	udevadm settle
	kvctl grant --list | grep -E '^away\.1 +user +41001 +read-write'
	kvctl grant "$BY_NAME/away.1" --user 41001 --revoke
	kvssd-vm connect
	refused 'ermission denied' as 41001 kvctl get "$BY_NAME/away.1" key
	kvctl destroy "$CONTROL" away.1 --force
}
