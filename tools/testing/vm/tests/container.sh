# SPDX-License-Identifier: MIT
# shellcheck shell=bash disable=SC2154 # run-tests sets these
# A node that is bound into a container, which has no /sys, /proc or /dev. The tests build on each other.
# quick: 6.1

TENANT=42001 BOUND=/run/bound-node

# inside ID COMMAND...: as that user.
inside() {
	# shellcheck disable=SC2016 # the inner shell expands it
	unshare --mount sh -ec 'for hidden in /sys /dev /proc; do /run/busybox mount -t tmpfs none $hidden; done
		exec setpriv --reuid "$0" --regid "$0" --clear-groups "$@"' "$@"
}

test_the_node_alone_is_enough() {
	kvctl create "$CONTROL" boxed
	kvctl grant "$BY_NAME/boxed" --user $TENANT
	touch $BOUND
	mount --bind "$BY_NAME/boxed" $BOUND
	inside $TENANT kvctl put $BOUND key value
	equal "$(inside $TENANT kvctl scan $BOUND --values)" value
	refused 'not a node' kvctl stat /dev/null
}

test_it_works_again_after_a_reconnect_though_another_device_came_first() {
	kvssd-vm disconnect
	kvssd-vm connect 1
	kvctl create "$CONTROL" intruder
	refused 'the device is away' inside $TENANT kvctl get $BOUND key
	refused 'the device is away' inside 0 kvctl get $BOUND key
	kvctl destroy "$CONTROL" intruder --force
	kvssd-vm disconnect 1
	kvssd-vm connect
	equal "$(inside $TENANT kvctl get $BOUND key)" value
	equal "$(stat -Lc %t:%T "$BY_NAME/boxed")" "$(stat -c %t:%T $BOUND)"
}

test_it_still_follows_grants() {
	kvctl grant "$BY_NAME/boxed" --user $TENANT --read-only
	equal "$(inside $TENANT kvctl get $BOUND key)" value
	refused 'Permission denied' inside $TENANT kvctl put $BOUND key other
}

test_it_does_not_reach_a_new_tenant_of_the_same_name() {
	kvctl destroy "$CONTROL" boxed --force
	kvctl create "$CONTROL" boxed
	refused 'was destroyed' inside 0 kvctl put $BOUND key value
	kvctl destroy "$CONTROL" boxed --force
	umount $BOUND
}

# A container's root folder, with only kvctl and its libraries.
make_root() {
	ROOT=$(mktemp -d -p /dev/shm)
	chmod 755 "$ROOT"
	mkdir "$ROOT/dev"
	install -D "$BUILD/bin/kvctl" "$ROOT/usr/bin/kvctl"
	ldd "$BUILD/bin/kvctl" | grep -o '/[^ ]*' | xargs cp --parents -Lt "$ROOT"
}

test_the_manuals_recipe_works_as_printed() {
	make_root
	ROOT=$ROOT works_as_printed containers.md
	umount "$ROOT/dev/kv"

	# What Docker's --device makes.
	rm "$ROOT/dev/kv"
	# shellcheck disable=SC2046 # two numbers
	mknod -m 660 "$ROOT/dev/kv" c $(stat -Lc '%Hr %Lr' "$BY_NAME/web")
	equal "$(chroot "$ROOT" kvctl get /dev/kv greeting)" hello
	refused 'Permission denied' chroot --userspec=$TENANT:$TENANT "$ROOT" kvctl get /dev/kv greeting
	kvctl destroy "$CONTROL" web --force
	rm -r "$ROOT"
}
