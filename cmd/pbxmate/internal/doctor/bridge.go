package doctor

import (
	"pbxmate/ha"
	"pbxmate/ha/recovery"
)

// checkAudioBridge goes by the daemon, which alone has the right to use nftables.
func (d *doctor) checkAudioBridge(status ha.Status) {
	const silence = "a failover is silent until each call is recovered, since "
	if status.Bridge == nil {
		return
	}

	switch t := d.on("bridge_audio", ""); {
	case status.Bridge.Problem != "":
		t.warn(silence+"the kernel cannot carry the audio: "+status.Bridge.Problem,
			"give the daemon CAP_NET_ADMIN and a kernel with nf_tables, nft_dup_ipv4 and nft_dup_ipv6, or set ha.bridge_audio = false")
	case status.RecoveryProblem != "":
		t.warn(silence+"the standby cannot know the calls: "+status.RecoveryProblem, "let pbxmate reach FreeSWITCH's database, or set ha.database_url")
	case d.config.HA.Lease != nil || d.config.HA.Interval.Std() > recovery.MaxSilence/3:
		t.ok("the kernel carries the audio after a crash; after a lost host or link, the takeover comes too late for that")
	default:
		t.ok("the kernel carries the audio while calls are recovered")
	}
}
