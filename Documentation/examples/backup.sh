#!/bin/sh
# SPDX-License-Identifier: MIT
# usage: backup.sh DEVICE FOLDER
# Saves each tenant as FOLDER/NAME.dump, and their settings as FOLDER/tenants.json. Needs jq.
set -eu
umask 077

device=${1:?give a device} folder=${2:?give a folder}
case $device in
nvme-tcp://*) separator=/ ;;
*) separator=: ;;
esac

mkdir -p "$folder"
tenants=$(kvctl list "$device" --json)
for name in $(printf %s "$tenants" | jq -r '.[].name'); do
	# A dump that fails must not replace the last good one.
	kvctl dump "$device$separator$name" >"$folder/$name.part"
	sync "$folder/$name.part"
	mv "$folder/$name.part" "$folder/$name.dump"
done
printf %s "$tenants" |
	jq 'map({name, key, mode, quota, reserve, weight, ttl_ms})' >"$folder/tenants.json.new"
mv "$folder/tenants.json.new" "$folder/tenants.json"
