package features

import (
	"fmt"
	"io"

	"pbxmate/esl"
)

// Status describes the connection, and the features that are on.
type Status struct {
	esl.Status
	Parking   *ParkingStatus   `json:"parking,omitempty"`
	Recording *RecordingStatus `json:"recording,omitempty"`
}

// ParkingStatus counts since the daemon started, but for Occupied.
type ParkingStatus struct {
	Occupied  int64  `json:"occupied"`
	Parked    uint64 `json:"parked"`
	Retrieved uint64 `json:"retrieved"`
	TimedOut  uint64 `json:"timed_out"`
	Returned  uint64 `json:"returned"` // from a slot that was full
}

// RecordingStatus counts since the daemon started.
type RecordingStatus struct {
	Masks    uint64 `json:"masks"`
	Unmasks  uint64 `json:"unmasks"`
	Failures uint64 `json:"failures"`
	Restarts uint64 `json:"restarts"` // of recordings that a recovery or a mask had interrupted
}

// Status never waits for FreeSWITCH.
func (s *Service) Status() Status {
	status := Status{Status: s.Client.Status()}
	settings := s.settings.Load()

	if settings.Parking != nil {
		status.Parking = &ParkingStatus{
			Occupied:  s.parkingCounters.Occupied.Load(),
			Parked:    s.parkingCounters.Parked.Load(),
			Retrieved: s.parkingCounters.Retrieved.Load(),
			TimedOut:  s.parkingCounters.TimedOut.Load(),
			Returned:  s.parkingCounters.Returned.Load(),
		}
	}
	if settings.Recording != nil {
		status.Recording = &RecordingStatus{
			Masks:    s.recordingCounters.Masks.Load(),
			Unmasks:  s.recordingCounters.Unmasks.Load(),
			Failures: s.recordingCounters.Failures.Load(),
			Restarts: s.recordingCounters.Restarts.Load(),
		}
	}
	return status
}

// WriteText prints the status for a person.
func (s Status) WriteText(w io.Writer) {
	if !s.Connected {
		fmt.Fprintf(w, "FreeSWITCH at %s: not connected: %s\n", s.Address, s.Error)
		return
	}
	fmt.Fprintf(w, "FreeSWITCH at %s: connected, %d legs\n", s.Address, s.Legs)
	if s.Parking != nil {
		fmt.Fprintf(w, "  parking: %d slots occupied\n", s.Parking.Occupied)
	}
	if s.Recording != nil {
		fmt.Fprintf(w, "  recording: %d masks, %d failures\n", s.Recording.Masks, s.Recording.Failures)
	}
}
