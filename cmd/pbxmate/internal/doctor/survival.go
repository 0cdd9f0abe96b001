package doctor

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"pbxmate/esl"
	"pbxmate/ha/calldb"
)

const databaseTimeout = 3 * time.Second

// checkSurvival warns of the set-ups in which a call does not come back whole.
func (d *doctor) checkSurvival(fs *freeswitch, moving []profile) {
	d.checkCallState(fs)
	for _, p := range moving {
		t := d.on("survival", p.Name)
		if cmp.Or(p.Settings.get("ws-binding"), p.Settings.get("wss-binding")) != "" {
			t.warn("it takes WebSocket phones, whose calls end at a failover",
				"remove ws-binding and wss-binding if nothing uses them, or put a proxy in front that keeps the connections")
		}
		if esl.IsTrue(p.Settings.get("tls")) {
			t.warn("a TLS phone behind NAT keeps its call only if it registers again within 35 s, and rings on if it was ringing",
				"set the phones' keep-alive interval to 15 s or less")
		}
	}
	if fs.hasModule("mod_voicemail") {
		d.checkVoicemailStorage(fs)
	} else {
		d.checkVoicemailFolder("FusionPBX", fs.api("global_getvar storage_dir")+"/voicemail", "mount one shared folder there on both nodes")
	}
}

func (d *doctor) checkCallState(fs *freeswitch) {
	switch err := d.reachCallDatabase(fs); {
	case errors.Is(err, calldb.ErrNotShared): // checkCoreDatabase reports it
	case err != nil:
		d.on("call_state", "").warn("pbxmate cannot use FreeSWITCH's database, so held, encrypted and other calls would not come back whole: "+err.Error(),
			"set ha.database_url to that database, with a user that may change the table recovery and create a table")
	default:
		d.on("call_state", "").ok("pbxmate reaches FreeSWITCH's database")
	}
}

func (d *doctor) reachCallDatabase(fs *freeswitch) (err error) {
	ctx, cancel := context.WithTimeout(context.Background(), databaseTimeout)
	defer cancel()

	url := d.config.HA.DatabaseURL
	if url == "" {
		url, err = calldb.Find(ctx, func(_ context.Context, command string) (string, error) { return fs.api(command), nil })
	}
	if err != nil {
		return err
	}

	db, err := calldb.Open(url, "")
	if err != nil {
		return err
	}
	defer db.Close()
	return db.Reach(ctx)
}

// localFilesystems are the kinds that only one host can have mounted.
var localFilesystems = []uint32{
	unix.EXT4_SUPER_MAGIC, unix.XFS_SUPER_MAGIC, unix.BTRFS_SUPER_MAGIC, unix.TMPFS_MAGIC, unix.OVERLAYFS_SUPER_MAGIC,
}

func (d *doctor) checkVoicemailStorage(fs *freeswitch) {
	voicemail := locate[struct {
		Profiles []struct {
			Name     string `xml:"name,attr"`
			Settings params `xml:"param"`
		} `xml:"profiles>profile"`
	}](fs, "configuration configuration name voicemail.conf")

	for _, p := range voicemail.Profiles {
		folder := cmp.Or(p.Settings.get("storage-dir"), fs.api("global_getvar storage_dir"))
		d.checkVoicemailFolder(p.Name, folder, "set storage-dir in voicemail.conf.xml to a folder that both nodes have mounted")
	}
}

// checkVoicemailFolder says nothing of one that is not there.
func (d *doctor) checkVoicemailFolder(owner, folder, fix string) {
	var filesystem unix.Statfs_t
	err := unix.Statfs(folder, &filesystem)
	if err == nil && slices.Contains(localFilesystems, uint32(filesystem.Type)) {
		d.on("voicemail_storage", owner).warn(folder+" is on this node alone, so after a failover a caller has to begin a message again", fix)
	}
}
