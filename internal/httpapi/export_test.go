package httpapi

// The bounds, for the tests outside the package.
const (
	Patience       = patience
	MinRate        = minRate
	MaxConnections = maxConnections
	IdleTimeout    = idleTimeout
)

// Operations returns the query parameters of each "METHOD /path", as OpenAPI spells it.
func (s *Server) Operations() map[string][]string {
	operations := map[string][]string{}
	for _, r := range s.routes {
		switch name := r.method + " " + r.path; {
		case r.keyed:
			operations[name+"/{key}"], operations[name] = r.params, append([]string{"key"}, r.params...)
		case !r.tree:
			operations[name] = r.params
		}
	}
	return operations
}
