// Package address reads network addresses as people type them.
//
// A member's identifier is a hash of its address, so the spelling that
// Normalize returns must never change.
package address

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"unicode"
)

const maxHost = 253 // the longest name that DNS allows

// Normalize returns the one spelling of an address: host:port in lower case,
// with IPv6 compressed and in brackets, localhost as 127.0.0.1 and a missing
// host as 0.0.0.0. It looks no name up. Port 0 is kept, for listeners.
func Normalize(s string, defaultPort int) (string, error) {
	normal, err := normalize(s, defaultPort)
	if err != nil {
		return "", fmt.Errorf("address %q: %w", s, err)
	}
	return normal, nil
}

// ParseList normalizes addresses separated by commas, semicolons or white space.
func ParseList(s string, defaultPort int) ([]string, error) {
	var list []string
	for field := range strings.FieldsFuncSeq(s, func(r rune) bool { return r == ',' || r == ';' || isBlank(r) }) {
		normal, err := Normalize(field, defaultPort)
		if err != nil {
			return nil, err
		}
		list = append(list, normal)
	}
	return list, nil
}

// IsLoopback reports whether only this machine can reach the address.
func IsLoopback(addr string) bool { return ip(addr).IsLoopback() }

// IsWildcard reports whether the address means every interface, so that it can
// be listened on but not dialed.
func IsWildcard(addr string) bool { return ip(addr).IsUnspecified() }

// CheckDialable returns an error unless addr is normalized and names one host and port.
func CheckDialable(addr string) error {
	normal, err := Normalize(addr, 0)
	switch {
	case err != nil:
		return err
	case strings.HasSuffix(normal, ":0"):
		return fmt.Errorf("address %q has no port that a peer could dial", addr)
	case IsWildcard(normal):
		return fmt.Errorf("address %q means every interface; name one that a peer can dial", addr)
	case normal != addr:
		return fmt.Errorf("address %q should be spelled %q", addr, normal)
	}
	return nil
}

// ip returns the address's IP, or the zero value if it has a name instead.
func ip(addr string) netip.Addr {
	normal, _ := normalize(addr, 0)
	parsed, _ := netip.ParseAddrPort(normal)
	return parsed.Addr()
}

// isBlank includes the invisible characters that come along with pasted text.
func isBlank(r rune) bool { return unicode.IsSpace(r) || r == '\ufeff' || r == '\u200b' }

func normalize(s string, defaultPort int) (string, error) {
	s = strings.TrimFunc(s, func(r rune) bool { return isBlank(r) || r == '"' || r == '\'' })
	if scheme, rest, ok := strings.Cut(s, "://"); ok {
		switch strings.ToLower(scheme) {
		case "http", "https", "tcp", "redis", "rediss":
			s = rest
		default:
			return "", errors.New("unknown scheme; write host:port")
		}
	}
	s = strings.TrimRight(s, "/")
	if s == "" {
		return "", errors.New("empty; write host:port")
	}
	host, port, err := split(s, strconv.Itoa(defaultPort))
	if err != nil {
		return "", err
	}
	number, err := strconv.ParseUint(port, 10, 16)
	if err != nil {
		return "", fmt.Errorf("the port must be a number up to 65535, not %q", port)
	}
	if host, err = normalizeHost(host); err != nil {
		return "", err
	}
	return net.JoinHostPort(host, strconv.FormatUint(number, 10)), nil
}

func split(s, defaultPort string) (host, port string, err error) {
	if strings.HasSuffix(s, "]") {
		s += ":" + defaultPort
	} else if _, err := netip.ParseAddr(s); err == nil || !strings.Contains(s, ":") {
		return s, defaultPort, nil
	}
	if host, port, err = net.SplitHostPort(s); err != nil {
		return "", "", errors.New("write host:port, or [host]:port for IPv6")
	}
	return host, port, nil
}

func normalizeHost(host string) (string, error) {
	if host == "" {
		return "0.0.0.0", nil
	}
	host = strings.TrimSuffix(host, ".")
	if len(host) > maxHost {
		return "", fmt.Errorf("the host is longer than %d characters", maxHost)
	}
	if parsed, err := netip.ParseAddr(host); err == nil {
		if zone := parsed.Zone(); zone != "" && !isName(strings.ToLower(zone)) {
			return "", fmt.Errorf("%q is not an interface name", zone)
		}
		return parsed.Unmap().String(), nil
	}
	host = strings.ToLower(host)
	switch {
	case host == "localhost":
		return "127.0.0.1", nil
	case host != "" && strings.Trim(host, "0123456789") == "":
		return "", fmt.Errorf("a number alone is not a host; for a port, write 127.0.0.1:%s", host)
	case host != "" && strings.Trim(host, "0123456789.") == "":
		return "", errors.New("an IPv4 address is four numbers up to 255, without leading zeros")
	case !isName(host):
		return "", errors.New("a host name has only ASCII letters, digits, '-' and '_' between its dots")
	}
	return host, nil
}

func isName(host string) bool {
	for label := range strings.SplitSeq(host, ".") {
		if label == "" || strings.Trim(label, "abcdefghijklmnopqrstuvwxyz0123456789-_") != "" {
			return false
		}
	}
	return true
}
