package fusionpbx

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"pbxmate/test/rig"
	"pbxmate/test/rig/phone"
)

// What is heard, in hertz.
const (
	Music        = 300 // of the Parking table
	OutsiderSays = 2000
	Secret       = 2350 // for a test to say while masked; far from every other tone, whose edges would pass for it
)

// Says is the tone of a user, in hertz.
func Says(tenant string, seat int) int {
	if tenant == A {
		return 900 + 100*seat
	}
	return 950 + 100*seat
}

// A seat is one of a case's extensions in each tenant, from 1 to 9. Those up to lastRecordedSeat have "Record = all".
const (
	lastRecordedSeat = 5
	UnrecordedSeat   = 6 // and the next two
	absentSeat       = 9 // whose calls are picked up
)

// Case is one scenario, with numbers that no case beside it uses.
type Case struct {
	*testing.T
	*PBX
	lane    int
	began   time.Time
	carrier *phone.Phone
}

// User is an extension with its registered phones.
type User struct {
	*phone.Phone                // the one that is picked up
	Others       []*phone.Phone // they ring too
	Party        phone.Party
	seat         int
}

// Extension is USER@DOMAIN.
func (u *User) Extension() string { return u.User + "@" + u.Domain }

func nameOf(number string) string { return "User " + number }

// Number makes a number of the case's own from a prefix and a suffix. The rig uses the prefixes 2, 6, 55 and 77.
func (c *Case) Number(prefix, suffix string) string {
	return c.channels.assign(fmt.Sprint(prefix, c.lane, suffix), c)
}

// Slot is the case's parking slot n, from 1 to 9.
func (c *Case) Slot(n int) string { return c.Number("*59", fmt.Sprint(n)) }

// User registers one phone for a seat.
func (c *Case) User(tenant string, seat int) *User { return c.UserOn(tenant, seat, 1) }

// UserOn registers several phones for a seat, in place of any earlier ones.
func (c *Case) UserOn(tenant string, seat, devices int) *User {
	c.Helper()
	number := c.Number("2", fmt.Sprint(seat))
	id := c.addExtension(c, tenant, number, seat <= lastRecordedSeat)
	options := phone.Options{
		Host: c.Host, Server: c.Internal(), Domain: tenant, User: number, Tone: Says(tenant, seat),
		Password: c.Query(c, `select password from v_extensions where extension_uuid = $1`, id),
	}

	c.API(c, "sofia profile internal flush_inbound_reg "+number+"@"+tenant)
	var phones []*phone.Phone
	for range devices {
		p := phone.New(c, options)
		p.Register(c)
		phones = append(phones, p)
	}

	// FusionPBX's scripts put a leg's variables before the first contact only, so the last is the harder one.
	var contacts string
	position := func(p *phone.Phone) int { return strings.Index(contacts, p.Addr()) }
	rig.Eventually(c, "the phones are registered", func() bool {
		contacts, _ = c.TryAPI("sofia_contact */" + number + "@" + tenant)
		return !slices.ContainsFunc(phones, func(p *phone.Phone) bool { return position(p) < 0 })
	})
	slices.SortFunc(phones, func(a, b *phone.Phone) int { return position(b) - position(a) })
	return &User{Phone: phones[0], Others: phones[1:], Party: phone.Party{Name: nameOf(number), Number: number}, seat: seat}
}

// Outsider is a phone behind the carrier. It dials Public numbers.
func (c *Case) Outsider(name string) *phone.Phone {
	return phone.New(c, phone.Options{
		Host: carrierHost, Server: c.External(), User: c.Number("771", "100"), Name: name, Tone: OutsiderSays,
	})
}

// Public is the number by which the outside and other tenants reach a number of a tenant. Its calls are recorded.
func (c *Case) Public(tenant, number string) string {
	c.Helper()
	public := c.channels.assign(fmt.Sprintf("55%d%05s", tenant[0]-'a'+1, number), c)
	c.addDestination(c, tenant, public, number)
	return public
}

// Forwarded is an extension that forwards all calls to a number. A public number can lead only to what FusionPBX lists.
func (c *Case) Forwarded(tenant, to string) string {
	c.Helper()
	number := c.Number("6", "00")
	id := c.addExtension(c, tenant, number, false)
	c.Ensure(c, tenant, "/app/call_forward/call_forward_edit.php?id="+id,
		Fields{"forward_all_enabled": "true", "forward_all_destination": to},
		`select extension from v_extensions where extension_uuid = $1 and forward_all_destination = $2`, id, to)
	return number
}

// Carrier is an outside number that a tenant's users can dial, and the phone that then rings.
func (c *Case) Carrier(tenant string) (number string, rings *phone.Phone) {
	c.Helper()
	number = c.Number("772", "100")
	if c.carrier == nil {
		c.carrier = phone.New(c, phone.Options{
			Host: carrierHost, Port: 5200 + c.lane, Server: c.External(), User: number, Tone: OutsiderSays,
		})
	}
	c.addOutboundRoute(c, tenant, number, c.carrier.Addr())
	return number, c.carrier
}

// EndCalls hangs up what is left of the case's calls, and waits until FreeSWITCH has closed their files.
func (c *Case) EndCalls() {
	rig.Eventually(c, "the calls have ended", func() bool {
		legs := c.channels.legsOf(c)
		for _, uuid := range legs {
			_, _ = c.TryAPI("uuid_kill " + uuid) // it may have gone by now
		}
		return len(legs) == 0
	})
}

// Leg is the UUID of FreeSWITCH's end of a phone's call.
func (c *Case) Leg(call *phone.Session) string {
	c.Helper()
	for _, uuid := range c.channels.legsOf(c) {
		if id, _ := c.TryAPI("uuid_getvar " + uuid + " sip_call_id"); id == call.ID() {
			return uuid
		}
	}
	c.Fatal("FreeSWITCH has no leg for the call")
	return ""
}

// Listen lets this much more audio reach a phone.
func (c *Case) Listen(call *phone.Session, length time.Duration) {
	c.Helper()
	until := len(call.Samples()) + int(length.Seconds()*phone.SampleRate)
	rig.Eventually(c, "more audio has come", func() bool { return len(call.Samples()) >= until })
}

// ComesToShow waits until a phone shows a party.
func (c *Case) ComesToShow(call *phone.Session, want phone.Party) {
	c.Helper()
	defer func() { c.Shows(call, want) }()
	rig.Eventually(c, "the display is updated", func() bool { return call.Display() == want })
}

// Shows checks the party that a phone shows now.
func (c *Case) Shows(call *phone.Session, want phone.Party) {
	c.Helper()
	if got := call.Display(); got != want {
		c.Errorf("the phone shows %q, want %q", got, want)
	}
}
