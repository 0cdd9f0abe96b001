package failover

import (
	"fmt"
	"testing"

	"pbxmate/test/failover/pair"
	"pbxmate/test/rig/baresip"
	"pbxmate/test/rig/freeswitch"
	"pbxmate/test/rig/phone"
)

// baresip says back what it hears, so a phone that hears itself has audio in both directions.
func TestARealSoftphoneKeepsItsCalls(t *testing.T) {
	o := startOffice(t)
	calls := map[string]*phone.Session{}
	for i, kind := range []struct {
		transport   string
		srtp, dials bool
	}{{"udp", true, false}, {"udp", true, true}, {"tcp", false, false}, {"tcp", true, true}} {
		other := o.user(t, phone.Options{Tone: pair.CallerTone})
		options := baresip.Options{
			Namespace: o.Outside.Namespace, Listen: fmt.Sprint(pair.OutsideHost, ":", 5100+10*i), Server: pair.Floating + ":5060",
			Transport: kind.transport, SRTP: kind.srtp, User: o.newNumber(), Domain: officeDomain, Password: freeswitch.Password,
		}
		name := fmt.Sprintf("%+v", kind)

		if kind.dials {
			options.Dial = other.User
			baresip.Start(t, options)
			calls[name] = other.Incoming(t)
			calls[name].Answer(t)
			continue
		}

		baresip.Start(t, options)
		o.awaitRegistration(t, options.User)
		number := options.User
		if kind.srtp {
			number = "secure" + number
		}
		calls[name] = other.Call(t, number)
	}

	echoes := func(when string, hertz int) {
		for name, call := range calls {
			call.Say(hertz)
			t.Run(when+"/"+name, func(t *testing.T) { call.WaitHears(t, hertz) })
		}
	}
	echoes("before", pair.CallerTone)
	for _, hertz := range []int{1200, 1600} {
		o.master.AwaitTracked(t, o.db, 2*len(calls))
		o.failOver(t, crash)
		o.wantBack(t, len(calls))
		echoes("after", hertz)
		o.repair(t)
	}
}
