package doctor

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"

	"pbxmate/esl/recording"
)

// defaultPreBuffer is the most frames that an unmask waits for.
const defaultPreBuffer = 25

var (
	liftsMask     = regexp.MustCompile(`\buuid_record\b.* (unmask|resume) |\brecord_session_(unmask|resume)\b`)
	setsPreBuffer = regexp.MustCompile(`(?i)\bRECORD_PRE_BUFFER_FRAMES=(\d+)`)
)

// checkMasks finds what could put masked audio into a file. It looks in the carriers' contexts too.
func (d *doctor) checkMasks(fs *freeswitch, contexts []callContext) {
	settings, before := d.config.Recording, len(d.Findings)
	if settings == nil {
		return
	}

	checkPreBuffer(d.on("masks", ""), "a global variable", fs.api("eval RECORD_PRE_BUFFER_FRAMES=${RECORD_PRE_BUFFER_FRAMES}"))
	for _, c := range contexts {
		if !c.isUsedIn(settings.Domains) {
			continue
		}
		for _, e := range c.Extensions {
			for _, a := range e.actions() {
				checkMaskHazard(d.on("masks", c.Name), c, e.Name, a)
			}
		}
	}

	if slices.ContainsFunc(contexts, func(c callContext) bool { return c.isFusionPBX }) {
		checkRingGroupKey(d.on("masks", "ring groups"), settings)
	}
	if len(d.Findings) == before {
		d.on("masks", "").ok("nothing in the dialplan lifts or escapes a mask")
	}
}

func checkMaskHazard(t reporter, c callContext, name string, a action) {
	lifts := liftsMask.MatchString(a.Application + " " + a.Data)
	switch keys := boundKeys(a); {
	case lifts && keys != "" && !c.bindsStockMaskKey(a):
		t.fault(fmt.Sprintf("%s binds %s, which lifts a mask while pbxmate shows the call as masked", name, keys),
			"switch that binding off, and let users press recording.unmask")
	case lifts && keys == "":
		t.warn(name+" unmasks or resumes a recording, even while pbxmate shows the call as masked",
			"keep masked calls away from it, or have it use `pbxmate unmask`")
	case a.Application == "userspy", a.Application == "eavesdrop" && a.Data == "all":
		t.warn(name+" listens in without naming a call, so a mask on the call that it hears reports failure",
			"give eavesdrop the call's UUID")
	}

	checkPreBuffer(t, name, a.Data)
}

func checkPreBuffer(t reporter, setter, assignments string) {
	match := setsPreBuffer.FindStringSubmatch(assignments)
	if match == nil {
		return
	}

	if frames, _ := strconv.Atoi(match[1]); frames > defaultPreBuffer {
		t.fault(fmt.Sprintf("%s sets RECORD_PRE_BUFFER_FRAMES to %d, so masked audio can reach the file at an unmask", setter, frames),
			fmt.Sprintf("set it to %d or less", defaultPreBuffer))
	}
}

// checkRingGroupKey covers the binding that is made in Lua, and so is in no dialplan.
func checkRingGroupKey(t reporter, settings *recording.Settings) {
	warn := func(key, code string) {
		t.warn(fmt.Sprintf("they bind %s to start a recording, which collides with %s = %q", recording.StockRecord, key, code),
			"choose another code, if users start recordings that way")
	}

	if collides(recording.StockRecord, settings.Mask) {
		warn("recording.mask", settings.Mask)
	}
	if settings.Unmask != recording.StockRecord && collides(recording.StockRecord, settings.Unmask) {
		warn("recording.unmask", settings.Unmask)
	}
}
