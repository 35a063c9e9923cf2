#!/usr/bin/env bats
# SPDX-License-Identifier: MIT
# The command line itself: help, mistakes, colour, completion and signals.

load ../helpers

commands() {
	kvctl --help | sed -n '/^Records:/,/^Names:/s/^  \([a-z]*\( [a-z]\+\)\?\)  .*/\1/p'
}

@test "each command has help with examples, and its options are in the man page" {
	local command help option manual count=0

	manual=$(sed 's/\\-/-/g' "$ROOT/userspace/man/kvctl.1")
	while read -r -a command; do
		help=$(kvctl "${command[@]}" --help)
		contains "${help#*Examples:}" "kvctl ${command[*]}"
		prints "$help" kvctl help "${command[@]}"
		contains "$manual" ".SS ${command[*]}"
		while read -r option; do
			[[ $manual == *"$option"* ]] || equal "${command[*]} $option" 'in the man page'
		done < <(sed -n 's/^  \(-., \)\?\(--[a-z-]*\).*/\2/p' <<<"$help")
		count=$((count + 1))
	done < <(commands)
	((count >= 20))
	[[ $(kvctl --version) =~ ^kvctl\ [0-9]+\.[0-9]+ ]]
}

# run_example LINE: in a folder of its own, with the files and records that examples speak of.
run_example() {
	rm -rf example
	cp -r --sparse=always prepared example
	case $1 in
	'kvctl format'*) rm example/data.img ;;
	'kvctl create'*) kvctl format example/data.img --size 64M --force ;;
	'kvctl index drop'*) kvctl index create example/data.img:alice country ;;
	'kvctl destroy'*) set -- "$1 --force" ;;
	'kvctl restore'*--from*) kvctl backup example/data.img example/saved ;;
	esac
	(cd example && bash -o pipefail -c "$1" >/dev/null) || equal "$1" 'an example that works'
}

@test "the examples of the help work, as far as they are on an image" {
	local command example count=0

	mkdir prepared
	kvctl format prepared/data.img --size 64M
	for example in alice bob cities parts old new; do
		kvctl create prepared/data.img $example
	done
	kvctl put prepared/data.img:alice bern '{"country":"CH","area":51.6,"time":1}'
	kvctl put prepared/data.img:alice logo image
	kvctl snapshot create prepared/data.img:alice monday
	kvctl dump prepared/data.img:alice >prepared/alice.dump
	printf 'geonameid,name\n1,Bern\n' | gzip >prepared/cities.csv.gz
	echo '1|bolt|0.25|' | tee prepared/logo.png >prepared/part.tbl
	while read -r -a command; do
		while read -r example; do
			run_example "$example" </dev/null
			count=$((count + 1))
		done < <(kvctl "${command[@]}" --help | sed '1,/^Examples:/d' | grep data.img |
			grep -v 'tail -f\|/dev/kvssd\|nvme-tcp:\|kvctl bench')
	done < <(commands)
	((count >= 25))
}

@test "a mistyped command or option gets a suggestion" {
	fails 2 "did you mean 'find'?" kvctl fnid "$T"
	fails 2 "did you mean 'del'?" kvctl rm "$T" k
	fails 2 "create|drop|list; did you mean 'create'?" kvctl index craete "$T" a
	fails 2 "did you mean '--limit'?" kvctl find "$T" --limt 5
	fails 2 "did you mean '--json'?" kvctl list "$DEV" -json
	fails 2 'see kvctl --help' kvctl xyzzy
	fails 2 'usage: kvctl COMMAND' kvctl
}

@test "options stand anywhere, and -- ends them" {
	kvctl --no-sync put "$T" get -5
	prints -5 kvctl --prefix get --values scan "$T"
	prints get kvctl scan --limit=1 "$T" --keys
	kvctl put "$T" -.5 v
	fails 2 'put -- before it' kvctl put "$T" k -x
	kvctl put "$T" -- k --help
	prints --help kvctl get "$T" k
}

@test "wrong usage names its cause" {
	fails 2 'KEY is missing' kvctl get "$T"
	fails 2 "unexpected argument 'b'" kvctl get "$T" a b
	fails 2 '--limit needs a value' kvctl scan "$T" --limit
	fails 2 'whole number' kvctl scan "$T" --limit -1
	fails 2 'given twice' kvctl scan "$T" --limit 1 --limit 2
	fails 2 'takes no value' kvctl scan "$T" --keys=1
	fails 2 'one of jsonl|csv|table' kvctl scan "$T" --format xml
	fails 2 '--keys and --count cannot' kvctl scan "$T" --count --keys
	fails 2 '--desc needs --sort' kvctl find "$T" --desc
	fails 2 '--with needs a --join' kvctl find "$T" --with a=1
	fails 2 'quote < and > from the shell' sh -c "kvctl find $T n>5"
	fails 2 'takes A=B' kvctl find "$T" --join 'a<=b'
	fails 2 'needs a term before it' kvctl find "$T" --or a=1
	fails 2 'limit of 64' kvctl find "$T" a={0..64}
	fails 2 'limit of 64' kvctl find "$T" --select="a"{0..64}
	fails 2 'limit is 32' kvctl find "$T" "a$(printf .%s {1..32})=1"
	fails 2 'does not end with one' kvctl find "$T" 'a="b'
	fails 2 "name holds only" kvctl get "$DEV:a b" k
	seq 2000000 | fails 2 'limit of 8 MiB' kvctl find "$T" --in a=-
	run -2 on_terminal "kvctl dump $T" </dev/null
	run -2 on_terminal "kvctl restore $T" </dev/null
}

@test "colour is for terminals, unless NO_COLOR is set" {
	local script="kvctl list $DEV; kvctl get nowhere:a k; kvctl --help"

	contains "$(NO_COLOR='' on_terminal "$script" </dev/null)" $'\e[1;31mkvctl:'
	[[ $(NO_COLOR=1 on_terminal "$script" </dev/null) != *$'\e'* ]]
	[[ $(TERM=xterm bash -c "$script" 2>&1) != *$'\e'* ]]
}

@test "a table larger than memory keeps is still aligned" {
	fill 20000
	kvctl put "$T" last '{"n":123456789,"late":"x"}'
	kvctl scan "$T" --format=table >table
	[[ $(head -n 1 table) == 'key     id              n  odd  pad'*late ]]
	[[ $(sed -n 2p table) == 'k00001  k00001          1    1  000'* ]]
	equal "$(wc -l <table)" 20002
}

@test "closed standard streams do not let output into the image" {
	kvctl put "$T" k v
	run -1 bash -c "kvctl put $T k w --if-absent <&- >&- 2>&-"
	run -3 bash -c "kvctl get $T k >&-"
	says 'is clean' kvctl fsck "$DEV"
}

@test "Ctrl-C ends bench, which still removes its keys" {
	local tenant

	kvctl put "$T" k v
	[[ -n ${SERVER:-} ]] || start_server
	tenant_path tenant "$NAME"
	env --default-signal=INT kvctl bench "$tenant" --records 10000000 --seconds 600 3>&- &
	until (($(field keys "$tenant") > 1)); do kill -0 $!; done
	kill -INT $!
	wait $! || equal $? 130
	prints k kvctl scan "$tenant" --keys
}

@test "a command that waits for input does not hold the image" {
	local writer

	mkfifo pipe
	kvctl put "$T" slow <pipe 3>&- &
	exec {writer}>pipe
	kvctl put "$T" quick 1
	printf late >&"$writer"
	exec {writer}>&-
	wait $!
	prints late kvctl get "$T" slow
}

@test "a command whose messages are not being read does not hold the image" {
	yes '{"no":"id"}' | head -n 20000 >bad.jsonl
	kvctl load "$T" bad.jsonl --key id --skip-bad 2>&1 | {
		read -r _
		KVSSD_WAIT=60 kvctl put "$T" meanwhile 1
		tail -n 1 >last
	}
	contains "$(<last)" '20,000 skipped'
	prints 1 kvctl get "$T" meanwhile
}

bash_offers() {
	COMP_LINE=$2 COMP_POINT=${#2} _kvctl
	equal "$(printf '%s\n' "${COMPREPLY[@]}" | sort -u | xargs)" "$1"
}

@test "completion in bash" {
	# shellcheck source=userspace/completion/kvctl.bash
	source "$ROOT/userspace/completion/kvctl.bash"
	COMP_WORDBREAKS=$' \t\n=:'
	bash_offers 'find format fsck' 'kvctl f'
	bash_offers 'create drop list' 'kvctl index '
	bash_offers '--size' "kvctl grow $DEV --s"
	bash_offers '--select --sort --sum' "kvctl find $T a=1 --s"
	bash_offers 'csv jsonl table' "kvctl scan $T --format "
	bash_offers "$NAME" "kvctl get $DEV:te"
	bash_offers "$NAME" "kvctl destroy $DEV "
	kvctl snapshot create "$T" monday
	bash_offers monday "kvctl snapshot rollback $T "
	bash_offers monday "kvctl get $T k --at m"
	prints files kvctl complete -- load "$T" ''
}

@test "completion in zsh" {
	mkdir functions
	cp "$ROOT/userspace/completion/kvctl.zsh" functions/_kvctl
	cat >type.zsh <<-'EOF'
		zmodload zsh/zpty
		zpty shell zsh -f
		zpty -w shell 'fpath=($PWD/functions $fpath); autoload compinit; compinit -u -D'
		zpty -w shell $'kvctl ind\tli\tdevi\t\b:te\t--js\t> listed; echo fini""shed'
		zpty -r shell screen '*finished*'
	EOF
	TERM=xterm timeout 60 zsh -f type.zsh
	equal "$(<listed)" '[]'
}
