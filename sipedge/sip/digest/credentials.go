package digest

import "pbxmate/internal/conf"

// Credentials are one account's. The password is used when there is also an HA1.
type Credentials struct {
	Username string
	Password conf.Secret
	HA1      conf.Secret
	Realm    string // any, when empty
}

// fits reports whether these credentials can be used with a hash. An HA1 was made with just one.
func (c Credentials) fits(hash algorithm) bool {
	if c.Password != "" || c.HA1 == "" {
		return hash != unknown
	}

	switch hash {
	case md5Hash:
		return len(c.HA1) == 32
	case sha256Hash, sha512x256Hash:
		return len(c.HA1) == 64
	default:
		return false
	}
}
