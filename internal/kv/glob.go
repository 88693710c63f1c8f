package kv

// Match reports whether name matches a Redis glob: * ? [abc] [^a-z] and \ to escape.
func Match(pattern, name []byte) bool {
	matched, _ := match(pattern, name)
	return matched
}

// match also returns the steps that it took, at most len(pattern) for each byte
// of name: it only ever backs up to the latest star, which can take whatever an
// earlier one could.
func match(pattern, name []byte) (matched bool, steps int) {
	p, n := 0, 0
	afterStar, resume := -1, 0
	for n < len(name) {
		if p < len(pattern) && pattern[p] == '*' {
			p++
			steps++
			afterStar, resume = p, n
			continue
		}
		width, ok := matchByte(pattern[p:], name[n])
		steps += width
		switch {
		case ok:
			p, n = p+width, n+1
		case afterStar < 0:
			return false, steps
		case afterStar == len(pattern):
			return true, steps
		default:
			resume++
			p, n = afterStar, resume
		}
	}
	for p < len(pattern) && pattern[p] == '*' {
		p++
	}
	return p == len(pattern), steps
}

// matchByte matches the pattern's first element, and returns that element's width.
func matchByte(pattern []byte, b byte) (width int, ok bool) {
	switch {
	case len(pattern) == 0:
		return 0, false
	case pattern[0] == '?':
		return 1, true
	case pattern[0] == '\\' && len(pattern) > 1:
		return 2, pattern[1] == b
	case pattern[0] != '[':
		return 1, pattern[0] == b
	}
	i := 1
	negated := i < len(pattern) && pattern[i] == '^'
	if negated {
		i++
	}
	for i < len(pattern) && pattern[i] != ']' { // as in Redis, the end closes a class too
		low, high := pattern[i], pattern[i]
		switch rest := pattern[i+1:]; {
		case low == '\\' && len(rest) > 0:
			low, high = rest[0], rest[0]
			i++
		case len(rest) > 1 && rest[0] == '-':
			low, high = min(low, rest[1]), max(low, rest[1])
			i += 2
		}
		ok = ok || low <= b && b <= high
		i++
	}
	return min(i+1, len(pattern)), ok != negated
}
