// Package picture keeps what FreeSWITCH's recovery rows do not say about the master's calls.
//
// The master draws the picture from its own FreeSWITCH's events, and stores it in FreeSWITCH's database.
// So it is as hard to forge as the recovery rows are, and the database's clock gives its age to any node.
package picture

import (
	"net/netip"
	"time"
)

// Leg is one SIP channel. Its JSON is a stored format.
type Leg struct {
	UUID     string    `json:"uuid"`
	Dialog   Dialog    `json:"dialog"`
	Answered bool      `json:"answered,omitempty"`
	Partner  string    `json:"partner,omitempty"`  // the leg that it is bridged to
	Caller   string    `json:"caller,omitempty"`   // the leg that dialled it
	Holding  bool      `json:"holding,omitempty"`  // its phone has put the call on hold
	HangupAt time.Time `json:"hangup_at,omitzero"` // by sched_hangup
	Place    Place     `json:"place,omitzero"`
	Media    Media     `json:"media,omitzero"`
}

// Application is a dialplan application that a caller stays in.
type Application string

// The applications in which a caller has a place.
const (
	Conference Application = "conference"
	CallCenter Application = "callcenter"
	FIFO       Application = "fifo"
	Voicemail  Application = "voicemail"
	// FusionVoicemail is FusionPBX's script, the only one that Subscription lets through.
	FusionVoicemail Application = "lua"
)

// IsVoicemail holds for an application in which a caller may be leaving a message.
func (a Application) IsVoicemail() bool { return a == Voicemail || a == FusionVoicemail }

// Place is where a leg is in its dialplan, and how far it has come there.
type Place struct {
	Application Application `json:"application"`
	Data        string      `json:"data"`
	Since       time.Time   `json:"since"`

	Seat      Seat   `json:"seat,omitzero"`
	BaseScore int    `json:"base_score,omitempty"` // cc_base_score, as it was on joining the queue
	Message   string `json:"message,omitempty"`    // the file that voicemail is recording
}

// Seat is a member's state in a conference.
type Seat struct {
	Admitted  bool `json:"admitted,omitempty"` // any PIN has been given
	Muted     bool `json:"muted,omitempty"`
	Deaf      bool `json:"deaf,omitempty"`
	Moderator bool `json:"moderator,omitempty"`
}

// Change is what has to be stored to bring the database up to date.
type Change struct {
	Core  string    // the FreeSWITCH process
	AsOf  time.Time // every event until then is in the picture
	Whole bool      // Legs are all that there are
	Legs  []Leg
	Ended []string
}

// Stored is a leg as the database has it.
type Stored struct {
	Leg
	Core string
	Age  time.Duration // the leg may have changed within this time, and not before it
}

// Registration is a phone that has just registered with this node's FreeSWITCH.
type Registration struct {
	Profile, User, Domain string
	Contact               string
	Source                netip.AddrPort
}
