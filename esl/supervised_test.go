package esl

import (
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"pbxmate/internal/fault"
)

// pair is a feature that a test breaks, and a sound one after it.
type pair struct {
	onAttach func(*Switch)
	onEvent  func(*Switch)

	broken   *Supervised[featureFunc]
	attached int // how often the broken one was made
	heard    int // events that the sound one was given
}

func (p *pair) attach(fs *Switch) []Feature {
	p.broken = Supervise(fs, "broken", func() featureFunc {
		p.attached++
		p.onAttach(fs)
		return func(Event, *Leg) { p.onEvent(fs) }
	})
	sound := Supervise(fs, "sound", func() featureFunc { return func(Event, *Leg) { p.heard++ } })
	return []Feature{p.broken, sound}
}

func (p *pair) request(t *testing.T, c *Client, work func(*Switch)) error {
	_, err := Do(t.Context(), c, func(fs *Switch) (bool, error) {
		return true, p.broken.Use(func(featureFunc) { work(fs) })
	})
	return err
}

func nothing(*Switch) {}
func explode(*Switch) { panic("planted") }

func panics() uint64 { return fault.Counts()[string(fault.FreeSWITCH)] }

func (f *fakeSwitch) fire(uuid string) {
	f.mu.Lock()
	events := f.events
	f.mu.Unlock()

	send(events, "text/event-json", asJSON(channelEvent("CHANNEL_CREATE", uuid, 1)))
	synctest.Wait()
}

func TestAFeatureThatPanicsIsMadeAnewAlone(t *testing.T) {
	for name, onEvent := range map[string]func(*Switch){
		"in an event": explode,
		"in a timer":  func(fs *Switch) { fs.After(time.Millisecond, func() { explode(fs) }) },
		"in a timer's timer": func(fs *Switch) {
			fs.After(0, func() { fs.After(0, func() { explode(fs) }) })
		},
	} {
		t.Run(name, func(t *testing.T) {
			p := &pair{onAttach: nothing, onEvent: onEvent}
			withFeatures(t, anyPassword, p.attach, func(t *testing.T, fake *fakeSwitch, c *Client) {
				before := panics()
				fake.fire("a")
				time.Sleep(time.Second)

				err := p.request(t, c, nothing)
				if err != nil || p.attached != 2 || p.heard != 1 || panics() != before+1 || c.Status().Connects != 1 {
					t.Errorf("got %v, %+v, %d panics, %+v", err, p, panics()-before, c.Status())
				}
			})
		})
	}
}

func TestARequestThatPanicsFailsAndDropsTheTimers(t *testing.T) {
	p := &pair{onAttach: nothing, onEvent: nothing}
	withFeatures(t, anyPassword, p.attach, func(t *testing.T, _ *fakeSwitch, c *Client) {
		rescued := make(chan struct{})
		err := p.request(t, c, func(fs *Switch) {
			fs.After(time.Second, func() { t.Error("a timer of the dropped feature ran") })
			fs.AfterPanic(time.Second, func() { close(rescued) })
			explode(fs)
		})
		if !errors.Is(err, fault.ErrPanic) || !errors.Is(err, Unavailable) {
			t.Errorf("the request got %v", err)
		}

		err = p.request(t, c, nothing)
		if !errors.Is(err, Unavailable) {
			t.Errorf("while it is down: %v", err)
		}

		<-rescued
		time.Sleep(time.Second)
		if err := p.request(t, c, nothing); err != nil {
			t.Errorf("afterwards: %v", err)
		}
	})
}

func TestAFeatureThatAlwaysPanicsStopsNoOther(t *testing.T) {
	for name, onAttach := range map[string]func(*Switch){
		"by itself":      explode,
		"amid a command": func(fs *Switch) { fs.Run("echo tripwire") },
	} {
		t.Run(name, func(t *testing.T) {
			p := &pair{onAttach: onAttach, onEvent: nothing}
			withFeatures(t, anyPassword, p.attach, func(t *testing.T, fake *fakeSwitch, c *Client) {
				time.Sleep(time.Minute)
				fake.fire("a")

				got, err := api(t, c, "echo x")
				if got != "x" || p.heard != 1 || p.attached < 5 || p.attached > 15 {
					t.Errorf("got %q, %v, %+v", got, err, p)
				}
			})
		})
	}
}

func TestAPanicOutsideTheFeaturesRenewsTheConnection(t *testing.T) {
	for name, plant := range map[string]func(*testing.T, *fakeSwitch, *Client){
		"in the reader": func(_ *testing.T, fake *fakeSwitch, _ *Client) { fake.fire("tripwire") },
		"in a request": func(t *testing.T, _ *fakeSwitch, c *Client) {
			_, err := api(t, c, "echo tripwire")
			if !errors.Is(err, fault.ErrPanic) {
				t.Errorf("the request got %v", err)
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			withClient(t, anyPassword, ignore, func(t *testing.T, fake *fakeSwitch, c *Client) {
				before := panics()
				plant(t, fake, c)
				time.Sleep(time.Second)

				got, err := api(t, c, "echo x")
				if got != "x" || c.Status().Connects != 2 || panics() != before+1 {
					t.Errorf("got %q, %v, %d panics, %+v", got, err, panics()-before, c.Status())
				}
			})
		})
	}
}
