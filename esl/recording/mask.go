package recording

import (
	"errors"
	"slices"
	"time"

	"pbxmate/esl"
)

// mask is kept on every leg of a masked call, so that it stays with whichever leg a transfer or a recovery leaves.
type mask struct {
	Leg         string    `json:"leg"`
	Core        string    `json:"core"`
	By          string    `json:"by"`
	Since       time.Time `json:"since"`
	HidesDigits bool      `json:"hides_digits,omitempty"`
	// WasSensitive is set when the operator's own dialplan had hidden the digits already.
	WasSensitive bool `json:"was_sensitive,omitempty"`
	// Tenants are the domains that have asked for it. With none, any user may lift it.
	Tenants []string `json:"tenants,omitempty"`
}

func (f *Feature) maskOf(call []*esl.Leg) *mask {
	for _, leg := range call {
		if m := f.state(leg).mask; m != nil {
			return m
		}
	}
	return nil
}

// recordedCall lists a leg's audience on fresh facts, and counts their recordings.
func (f *Feature) recordedCall(leg *esl.Leg) (call []*esl.Leg, recordings int, err error) {
	call, err = f.refreshAudience(leg)
	if err != nil {
		return []*esl.Leg{leg}, 0, err
	}
	if !slices.ContainsFunc(call, func(each *esl.Leg) bool { return f.settings.Domains.Cover(each.Domain) }) {
		return call, 0, esl.Conflict.Errorf("masking is not on in the domain %q", leg.Domain)
	}

	for _, each := range call {
		err = errors.Join(err, f.refreshFiles(each))
		recordings += len(f.state(each).files)
	}
	for _, room := range f.conferencesOf(call) {
		recordings += len(room.recordings)
	}
	return call, recordings, err
}

// mask returns how many recordings it has masked.
func (f *Feature) mask(leg *esl.Leg, by requester) (int, error) {
	f.settleDevice(leg)
	call, recordings, err := f.recordedCall(leg)
	if err == nil && (recordings == 0 || f.onlyOthersRecord(call, by)) {
		err = errNotRecorded
	}
	if err != nil {
		return 0, f.reportFailure(by.users(call), "mask", by.name, err)
	}

	m := mask{
		By:          by.name,
		Since:       time.Now().UTC().Truncate(time.Millisecond),
		HidesDigits: f.settings.HideDigits,
		Tenants:     by.tenants(call),
	}
	for _, each := range call {
		failure := f.maskLeg(each, m)
		f.state(each).exposed = failure != nil
		err = errors.Join(err, failure)
		f.saveFiles(each)
	}
	f.takeStockKeys(call)
	f.maskConsultations(call)
	if err != nil {
		return 0, f.reportFailure(call, "mask", by.name, err)
	}

	f.counters.Masks.Add(1)
	f.fs.Notify(esl.Notice{Kind: esl.Masked, Leg: leg, By: by.name})
	f.confirm(f.fs.Call(leg), "masked", by.name, recordings, maskedTone)
	return recordings, nil
}

// PrepareBridge gives a leg the mask of the one that it is about to be bridged to, which on a busy host the bridge's
// event would do too late. That event still reports a failure.
func (f *Feature) PrepareBridge(leg, partner *esl.Leg) {
	if m := f.state(partner).mask; m != nil {
		_ = f.refreshFiles(leg)
		_ = f.maskLeg(leg, *m)
	}
}

var errNotRecorded = esl.Conflict.Errorf("the call is not being recorded")

// maskLeg masks a leg's recordings, and gives it the mask unless it has that or a newer one.
func (f *Feature) maskLeg(leg *esl.Leg, m mask) error {
	state := f.state(leg)
	isNewer := !state.isMasked() || state.mask.Since.Before(m.Since)
	if state.maskState == draining && isNewer {
		state.maskState = masked
	}

	err := f.control(leg, func(file file) []string { return f.prepareMask(leg, file) })
	err = errors.Join(err, f.pauseConference(leg, m), f.checkListeners(leg))
	if isNewer || state.mask.Core != f.fs.Core {
		f.takeMask(leg, m)
	}
	f.hideDigits(leg)
	return err
}

// prepareMask returns the commands that mask one recording, and arranges for a pause that must wait.
func (f *Feature) prepareMask(leg *esl.Leg, file file) []string {
	state := f.state(leg)
	if f.settings.Mode != Pause || state.maskState == draining {
		return []string{"mask"}
	}

	if running := f.recorders[file.Path]; running != nil {
		if time.Since(running.since) < preBuffer {
			f.fs.After(preBuffer, func() { f.reconcile(leg) })
			return []string{"mask"}
		}
		if state.maskState == unmasked {
			running.clean = true
		}
	}
	return []string{"mask", "pause"}
}

// takeMask makes a copy of m the leg's own. Digits that an earlier mask hid stay hidden.
func (f *Feature) takeMask(leg *esl.Leg, m mask) {
	old := f.state(leg).mask
	m.Leg = leg.UUID
	m.Core = f.fs.Core
	m.WasSensitive = old != nil && old.WasSensitive
	if old != nil {
		m.Tenants = union(old.Tenants, m.Tenants)
	}

	if old != nil && old.HidesDigits {
		m.HidesDigits = true
	} else if m.HidesDigits {
		m.WasSensitive = esl.IsTrue(f.fs.GetVar(leg, "sensitive_dtmf"))
		f.fs.SetVar(leg, "sensitive_dtmf", "true")
	}

	f.storeMask(leg, &m)
	f.resumeLater(leg, &m)
}

// storeMask sets a leg's mask, or with nil removes it, here and in FreeSWITCH.
func (f *Feature) storeMask(leg *esl.Leg, m *mask) {
	state := f.state(leg)
	state.setMask(m)

	stored := ""
	if m != nil {
		stored = esl.EncodeState(m)
	}
	f.fs.SetVar(leg, maskVar, stored)
	f.holdBack(leg)

	if f.fs.Partner(leg) != nil {
		f.checkpoint(leg)
	} else if leg.Answered && !state.awaitsPartner {
		// Only a re-INVITE makes FreeSWITCH store a leg that is on its own.
		f.fs.Run("uuid_media_reneg " + leg.UUID)
	}
}

func (f *Feature) confirm(call []*esl.Leg, outcome, by string, recordings int, tone string) {
	f.fs.Log.Info("recording "+outcome, "by", by, "recordings", recordings, "uuid", call[0].UUID, "call_id", call[0].CallID)
	if f.settings.Tone {
		f.play(call, tone)
	}
}

func (f *Feature) reportFailure(call []*esl.Leg, action, by string, err error) error {
	f.fs.Log.Error("recording "+action+" failed", "by", by, "uuid", call[0].UUID, "call_id", call[0].CallID, "error", err)
	f.counters.Failures.Add(1)
	if action == "mask" {
		f.fs.Notify(esl.Notice{Kind: esl.MaskFailed, Leg: call[0], By: by})
	}
	f.play(call, failureTone)
	return err
}
