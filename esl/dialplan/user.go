package dialplan

// These conditions apply the rules of esl/user.go.

const userAtDomain = `[\w.+*-]+@`

// CallingUser holds on a leg from one of the PBX's own users, while it is in the domain that they authenticated in.
func CallingUser(actions ...Action) Condition {
	return When("${direction} ${domain_name} ${requested_domain_name}:${sip_acl_token} ${channel_name}",
		`(?i)^inbound (\S+) (?:\1:\S*|:\S+@\1) sofia/`, actions...)
}

// IdentifyCalled sets pbxmate_user to USER@DOMAIN on a leg to one of the PBX's own users.
// It belongs at the top of a subroutine that runs on called legs, ahead of CalledUser.
func IdentifyCalled() []Condition {
	// What is appended to the profile's name spoils it, which spares the search where the answer is known.
	const registrations = "${sofia(xmlstatus profile ${sip_profile_name}${sip_gateway_name}${pbxmate_user} " +
		"reg ${sip_destination_url})}"

	return []Condition{
		When("${direction} ${channel_name} ${sip_gateway_name}${pbxmate_user}:${dialed_user}@${dialed_domain} ${presence_id}",
			`^outbound sofia/\S+ :(?:\S*@ |@\S* )?(`+userAtDomain+`[\w.-]+)`,
			Now("set", "pbxmate_user=$1")),
		// A dot stands for each of XML's own characters, which FusionPBX's editor would not keep.
		When("${sip_destination_url} ${pbxmate_domain} "+registrations,
			`(?s)^(\S+) (\S+) .*?\n +.user.(`+userAtDomain+`(?i:\2))./user.\n +.contact.[^\n]*lt;\1.gt;./contact.\n`,
			Now("set", "pbxmate_user=$3")),
	}
}

// CalledUser holds on a leg to one of the PBX's own users.
func CalledUser(actions ...Action) Condition { return When("${pbxmate_user}", "@", actions...) }

// CalledUserOf holds on a leg to a user of the domain that a variable names.
func CalledUserOf(variable string, actions ...Action) Condition {
	return When("${pbxmate_user} ${"+variable+"}", `(?i)@(\S+) \1$`, actions...)
}
