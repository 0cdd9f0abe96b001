package fusionpbx

import (
	"encoding/binary"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"time"

	"pbxmate/test/rig"
	"pbxmate/test/rig/phone"
)

// Recordings are files by path.
type Recordings map[string]phone.Recording

// Of is for how long a tone sounds in all of them together.
func (all Recordings) Of(hertz int) (length time.Duration) {
	for _, samples := range all {
		length += samples.Of(hertz)
	}
	return length
}

// Recordings ends the case's calls, and reads each file written since it began that is not known to be another case's.
func (c *Case) Recordings() Recordings {
	c.Helper()
	c.EndCalls()

	var paths []string
	rig.Must(c, filepath.WalkDir(c.API(c, "global_getvar recordings_dir"), func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		info, gone := entry.Info() // FreeSWITCH deletes a recording that is too short
		if gone == nil && info.Size() > 0 && info.ModTime().After(c.began) {
			paths = append(paths, path)
		}
		return nil
	}))

	all := Recordings{}
	for _, path := range c.channels.withoutOthers(c, paths) {
		if filepath.Ext(path) == ".mp3" {
			all[path] = c.readMP3(path)
		} else {
			all[path] = phone.ReadRecording(c, path)
		}
	}
	return all
}

// readMP3 adds the two channels up.
func (c *Case) readMP3(path string) (samples phone.Recording) {
	c.Helper()
	raw, err := exec.Command(rig.Tool(c, "mpg123"), "--quiet", "--stdout", "--stereo", "--rate", "8000", "-e", "s16", path).Output()
	if err != nil {
		c.Fatalf("decode %s: %v", path, err)
	}
	for frame := range slices.Chunk(raw, 4) {
		samples = append(samples, int16(binary.NativeEndian.Uint16(frame))+int16(binary.NativeEndian.Uint16(frame[2:])))
	}
	return samples
}

// CallRecord is what FusionPBX's call detail record says of a leg.
type CallRecord struct {
	Domain, Direction, Caller, Dialled, Destination string
	Recorded                                        bool
}

// CallRecord ends the case's calls, and reads the record of a leg. It is empty for a leg that got none.
func (c *Case) CallRecord(leg *phone.Session) CallRecord {
	c.Helper()
	c.EndCalls()
	dir := filepath.Join(c.API(c, "global_getvar log_dir"), "xml_cdr")
	rig.Eventually(c, "FusionPBX has read the call records", func() bool {
		pending, _ := filepath.Glob(filepath.Join(dir, "*.xml"))

		// FusionPBX gives up on a record that it reads while FreeSWITCH is still writing it. One that is really bad fails again.
		failed, _ := filepath.Glob(filepath.Join(dir, "failed", "*", "*.xml"))
		for _, path := range failed {
			_ = os.Rename(path, filepath.Join(dir, filepath.Base(path))) // another case may have moved it
		}
		return len(pending)+len(failed) == 0
	})

	column := func(name string) string {
		return c.Query(c, `select `+name+` from v_xml_cdr where sip_call_id = $1`, leg.ID())
	}
	return CallRecord{
		Domain: column("domain_name"), Direction: column("direction"), Caller: column("caller_id_number"),
		Dialled: column("caller_destination"), Destination: column("destination_number"),
		Recorded: column("record_name") != "",
	}
}
