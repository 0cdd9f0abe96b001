package callerid

import "pbxmate/esl/dialplan"

// These tables of mod_hash name one call of each extension.
const (
	heldTable = "pbxmate_held" // the one held last
	// The one it is talking on. A phone can hold it and dial before the daemon hears of the hold.
	talkingTable = "pbxmate_talking"
)

// heldVar, on a leg that was shown a held party, is that party's UUID.
const heldVar = "pbxmate_held"

// forAgents repeats the exports for mod_callcenter, which dials an agent with only the variables in cc_export_vars.
const forAgents = "pbxmate_domain,nolocal:" + heldVar + ",nolocal:pbxmate_held_name,nolocal:pbxmate_held_number," +
	"nolocal:pbxmate_held_withheld,nolocal:pbxmate_held_domain,nolocal:execute_on_originate_pbxmate"

// Dialplan reads what the daemon has published, so a call never waits for the daemon.
func (s *Settings) Dialplan() []dialplan.Extension {
	// The called leg is not running yet, so only what is done during the hunt has effect.
	show := []dialplan.Action{
		dialplan.Now("set_profile_var", "caller_id_name=${url_decode(${pbxmate_held_name})}"),
		dialplan.Now("set_profile_var", "caller_id_number=${url_decode(${pbxmate_held_number})}"),
	}
	// Only the called leg knows whether it goes outside: a ring group or a forwarding may lead anywhere.
	called := append(dialplan.IdentifyCalled(), dialplan.CalledUserOf("pbxmate_held_domain", append(show,
		dialplan.Now("set", "update_ignore_ua=true"),
		dialplan.Now("set", "ignore_display_updates=${pbxmate_held_withheld}"))...))
	if s.Outside {
		called = append(called, dialplan.When("${direction} ${pbxmate_held_withheld}", "^outbound false$", show...))
	}
	return []dialplan.Extension{
		dialplan.NewSubroutine("pbxmate_show_held", called...),
		s.lookUp(heldTable, dialplan.Do("unset", "nolocal:execute_on_originate_pbxmate")),
		s.lookUp(talkingTable),
	}
}

// lookUp asks FreeSWITCH whether the published call is on hold now, so a stopped daemon leaves no wrong name behind.
func (s *Settings) lookUp(table string, first ...dialplan.Action) dialplan.Extension {
	return dialplan.New(table, dialplan.Hook,
		dialplan.InDomains(s.Domains),
		dialplan.CallingUser(first...),
		dialplan.When("${bridge_uuid}:${hash(select/"+table+"/${user_name}@${domain_name})}", `^:v1,([^,]+),(.+)$`,
			dialplan.Now("set", "pbxmate_holder=$1"),
			dialplan.Now("set", "pbxmate_party=$2")),
		dialplan.When(`${eval(uuid:${pbxmate_holder} \${Channel-Call-State} \${variable_signal_bond})} ${pbxmate_party}`,
			`^HELD (\S+) \1,(.+),(.+),(true|false)$`,
			dialplan.Do("export", "nolocal:"+heldVar+"=$1"),
			dialplan.Do("export", "nolocal:pbxmate_held_name=$2"),
			dialplan.Do("export", "nolocal:pbxmate_held_number=$3"),
			dialplan.Do("export", "nolocal:pbxmate_held_withheld=$4"),
			dialplan.Do("export", "nolocal:pbxmate_held_domain=${pbxmate_domain}"),
			dialplan.OnCalledLegs("execute_on_originate", "pbxmate_show_held"),
			dialplan.Do("set", "cc_export_vars=${cc_export_vars},"+forAgents)))
}
