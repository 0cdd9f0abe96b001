// Package features runs the call features on one FreeSWITCH, and takes requests for them.
package features

import (
	"cmp"
	"context"
	"log/slog"
	"reflect"
	"sync/atomic"
	"time"

	"pbxmate/esl"
	"pbxmate/esl/callerid"
	"pbxmate/esl/callevents"
	"pbxmate/esl/parking"
	"pbxmate/esl/recording"
)

// Service is the connection to FreeSWITCH with the features that are on.
type Service struct {
	*esl.Client
	settings          atomic.Pointer[Settings]
	parkingCounters   parking.Counters
	recordingCounters recording.Counters
	calls             *callevents.Calls // nil without a listener

	// These belong to the client's loop. Each is nil when its feature is off.
	parking   *esl.Supervised[*parking.Feature]
	recording *esl.Supervised[*recording.Feature]
}

// New needs settings with a [freeswitch] table.
func New(settings Settings, log *slog.Logger) *Service {
	s := new(Service)
	s.settings.Store(&settings)
	s.Client = esl.NewClient(*settings.FreeSWITCH, log, s.attach)
	return s
}

// Observe has what happens to calls reported to a listener. Call it before Run.
func (s *Service) Observe(listener callevents.Listener) { s.calls = callevents.NewCalls(listener) }

// Reload applies new settings. The features read their state back from FreeSWITCH.
func (s *Service) Reload(settings Settings) {
	if settings.FreeSWITCH == nil {
		return
	}

	previous := s.settings.Swap(&settings)
	if !reflect.DeepEqual(previous, &settings) {
		s.Reconnect(*settings.FreeSWITCH)
	}
}

func (s *Service) attach(fs *esl.Switch) (features []esl.Feature) {
	settings := s.settings.Load()
	s.parking, s.recording = nil, nil

	// Recording goes first, since a mask that is late costs the most.
	if settings.Recording != nil {
		s.recording = esl.Supervise(fs, "recording", func() *recording.Feature {
			return recording.Attach(settings.Recording, fs, &s.recordingCounters)
		})
		features = append(features, s.recording)
	}

	if settings.Parking != nil {
		s.parking = esl.Supervise(fs, "parking", func() *parking.Feature {
			return parking.Attach(settings.Parking, fs, &s.parkingCounters, s.prepareBridge)
		})
		features = append(features, s.parking)
	}

	// This follows parking, so that a call leaves its slot before it ends, and precedes caller ID, so that it rings first.
	if s.calls != nil {
		events := esl.Supervise(fs, "events", func() *callevents.Feature { return callevents.Attach(fs, s.calls) })
		fs.OnNotice = func(n esl.Notice) { _ = events.Use(func(f *callevents.Feature) { f.Notice(n) }) } // no call depends on it
		features = append(features, events)
	}

	if settings.CallerID != nil {
		features = append(features, esl.Supervise(fs, "caller_id", func() *callerid.Feature {
			return callerid.Attach(settings.CallerID, fs)
		}))
	}
	return features
}

func (s *Service) prepareBridge(leg, partner *esl.Leg) {
	if s.recording != nil {
		_ = s.recording.Use(func(f *recording.Feature) { f.PrepareBridge(leg, partner) }) // it catches up when it is back
	}
}

// Slots lists every slot of one domain, or without one the occupied slots of all.
func (s *Service) Slots(ctx context.Context, domain string) (parking.Slots, error) {
	return ask(ctx, s, "parking", &s.parking, func(f *parking.Feature) (parking.Slots, error) {
		return f.List(domain), nil
	})
}

// Park parks a call.
func (s *Service) Park(ctx context.Context, request parking.Request) (parking.Slot, error) {
	return ask(ctx, s, "parking", &s.parking, func(f *parking.Feature) (parking.Slot, error) {
		return f.Park(request)
	})
}

// Mask masks a call's recordings.
func (s *Service) Mask(ctx context.Context, request recording.Request) (recording.Result, error) {
	return ask(ctx, s, "recording", &s.recording, func(f *recording.Feature) (recording.Result, error) {
		return f.Mask(request)
	})
}

// Unmask lets a call's recordings go on.
func (s *Service) Unmask(ctx context.Context, request recording.Request) (recording.Result, error) {
	draining, err := ask(ctx, s, "recording", &s.recording, func(f *recording.Feature) (recording.Draining, error) {
		return f.Drain(request)
	})
	if err != nil {
		return recording.Result{}, err
	}
	time.Sleep(draining.Wait)

	// A client that gives up must not leave it half done.
	ctx = context.WithoutCancel(ctx)
	return ask(ctx, s, "recording", &s.recording, func(f *recording.Feature) (recording.Result, error) {
		return f.Unmask(draining)
	})
}

// ask runs a request on the client's loop. It takes the address of the feature's field, which only the loop may read.
func ask[F esl.Feature, T any](
	ctx context.Context, s *Service, table string, field **esl.Supervised[F], request func(F) (T, error),
) (T, error) {
	return esl.Do(ctx, s.Client, func(*esl.Switch) (answer T, err error) {
		feature := *field
		if feature == nil {
			return answer, esl.NotFound.Errorf("the configuration has no [%s] table", table)
		}

		down := feature.Use(func(f F) { answer, err = request(f) })
		return answer, cmp.Or(down, err)
	})
}
