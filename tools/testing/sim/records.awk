# SPDX-License-Identifier: MIT
# Prints records for "kvctl load --pairs": count of them from number first on, or, with a
# round above 0, count random ones of those below count. Their lengths lie between least and
# most. Each round has other bytes, but a record keeps its length and its attributes.

# Park and Miller's generator, whose products are exact in any awk.
function step(x)
{
	return x * 48271 % 2147483647
}

function scatter(x)
{
	return step(step(step(x + 1)))
}

# Numbers, texts and arrays by turns. None changes its width.
function member(attr, x)
{
	if (attr % 3 == 0)
		return sprintf("\"a%d\":%d,", attr, 100000 + x % 900000)
	if (attr % 3 == 1)
		return sprintf("\"a%d\":\"%08x\",", attr, x)
	return sprintf("\"a%d\":[%d,%d,%d],", attr, 10 + x % 90, 100 + x % 900, 1000 + x % 9000)
}

# An object with as many attributes as fit, or else a text.
function value(len, x,    attr, json, next_member)
{
	json = "{"
	for (attr = 0; attr < 16; attr++) {
		x = step(x)
		next_member = member(attr, x)
		if (length(json) + length(next_member) > len)
			break
		json = json next_member
	}
	len -= length(json)
	if (!attr)
		return "\"" substr(letters, 1 + x % 26, len + 1) "\""
	if (len < 7)
		return substr(json, 1, length(json) - 1) substr("      ", 1, len) "}"
	return json "\"z\":\"" substr(letters, 1 + x % 26, len - 7) "\"}"
}

BEGIN {
	for (letters = "abcdefghijklmnopqrstuvwxyz"; length(letters) < most + 26;)
		letters = letters letters
	random = scatter(round * 1000 + tenant)
	for (i = 0; i < count; i++) {
		random = step(random)
		key = scatter(round ? random % count : first + i)
		printf "{\"key\":\"%08x\",\"value\":", key
		print value(least + step(key) % (most - least + 1), round ? random : key) "}"
	}
}
