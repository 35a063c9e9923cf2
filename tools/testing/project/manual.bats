#!/usr/bin/env bats
# SPDX-License-Identifier: MIT
# The manual holds together. run-docs runs its commands.

bats_require_minimum_version 1.5.0

setup() {
	cd "$BATS_TEST_DIRNAME/../../.." || return
}

# The anchors that a forge makes of a page's headings.
anchors() {
	sed -n 's/^#\+ //p' "$1" | tr 'A-Z ' 'a-z-' | tr -cd 'a-z0-9_\n-'
}

broken_links() {
	local page link file

	grep -Ho '\]([^):]*)' "$@" | while IFS=':()' read -r page _ link; do
		file=${link%%#*}
		[[ $file ]] && file=$(dirname "$page")/$file || file=$page
		if [[ ! -e $file ]] || { [[ $link == *#* ]] && ! anchors "$file" | grep -qxF "${link#*#}"; }; then
			echo "$page: $link"
		fi
	done
}

@test "each link of the manual leads somewhere" {
	run -0 broken_links README.md CHANGELOG.md Documentation/*.md
	[[ -z $output ]]

	cd "$BATS_TEST_TMPDIR"
	printf '# A title\n[a](#a-title) [b](page.md#other) [c](absent.md)\n' >page.md
	[[ $(broken_links page.md) == $'page.md: page.md#other\npage.md: absent.md' ]]
}

@test "the README leads to each page" {
	local page

	for page in Documentation/*.md; do
		grep -qF "]($page" README.md || { echo "$page" && false; }
	done
}

# Prints each source file that the page names and that is absent, and each name in a row of a table
# that is in none of that row's files.
stale_steps() {
	local line files name

	# shellcheck disable=SC2016 # backquotes of Markdown
	while read -r line; do
		mapfile -t files < <(grep -oP '`\K(uapi|firmware-shim|userspace|tools)/[^`]+' <<<"$line")
		((${#files[@]})) || continue
		{ ls "${files[@]}" >/dev/null; } 2>&1
		[[ $line == '|'* ]] || continue
		grep -oP '`\K\w+(?=(\(\))?`)' <<<"$line" | while read -r name; do
			grep -qsF "$name" "${files[@]}" || echo "$name"
		done
	done <"$1"
}

@test "the steps for contributors name code that exists" {
	run -0 stale_steps Documentation/extending.md
	[[ -z $output ]]

	# shellcheck disable=SC2016 # backquotes of Markdown
	echo '| `uapi/kvssd_nvme.h` | `KVSSD_CMD_PUT`, `gone()` |' >"$BATS_TEST_TMPDIR/page.md"
	[[ $(stale_steps "$BATS_TEST_TMPDIR/page.md") == gone ]]
}
