package fusionpbx

import (
	"fmt"
	"strings"
	"testing"

	"pbxmate/test/rig"
)

// Submit saves the form of a page in a tenant, with these fields changed.
func (s *Site) Submit(t testing.TB, tenant, page string, changes Fields) {
	t.Helper()
	s.changing.Lock()
	defer s.changing.Unlock()

	if tenant != "" && tenant != s.pages.tenant {
		s.pages.get(t, "/core/domains/domains.php?domain_change=true&domain_uuid="+s.domainUUID(t, tenant))
		s.pages.tenant = tenant
	}
	s.pages.submit(t, page, changes)
}

// Ensure submits a page unless the query already finds what the page makes. It returns what the query selects.
func (s *Site) Ensure(t testing.TB, tenant, page string, changes Fields, query string, args ...any) string {
	t.Helper()
	if found := s.Query(t, query, args...); found != "" {
		return found
	}

	s.Submit(t, tenant, page, changes)
	found := s.Query(t, query, args...)
	if found == "" {
		t.Fatalf("%s did not take %v", page, changes)
	}
	return found
}

const domainQuery = `select domain_uuid from v_domains where domain_name = $1`

func (s *Site) domainUUID(t testing.TB, tenant string) string { return s.Query(t, domainQuery, tenant) }

// AddDomain makes a tenant, with the stock dialplans.
func (s *Site) AddDomain(t testing.TB, name string) {
	t.Helper()
	s.Ensure(t, "", "/core/domains/domain_edit.php", Fields{"domain_name": name, "domain_enabled": "true"}, domainQuery, name)
}

// SwitchDialplan enables or disables a dialplan of a tenant, or a global one, until the test ends.
func (s *Site) SwitchDialplan(t testing.TB, tenant, name string, enabled bool) {
	t.Helper()
	const query = `select dialplan_uuid from v_dialplans
		where dialplan_name = $1 and dialplan_context in ($2, 'global') and dialplan_enabled::text = $3`
	toggle := func(to bool) {
		id := s.Query(t, query, name, tenant, fmt.Sprint(!to))
		changes := Fields{"action": "toggle", "dialplans[0][checked]": "true", "dialplans[0][uuid]": id}
		s.Ensure(t, tenant, "/app/dialplans/dialplans.php", changes, query, name, tenant, fmt.Sprint(to))

		// Toggling a global dialplan leaves each tenant's context in the cache.
		s.pages.get(t, "/app/sip_status/cmd.php?action=cache-flush")
	}

	if s.Query(t, query, name, tenant, fmt.Sprint(enabled)) == "" {
		toggle(enabled)
		t.Cleanup(func() { toggle(!enabled) })
	}
}

func (s *Site) admitCarrier(t testing.TB) {
	t.Helper()
	list := s.Query(t, `select access_control_uuid from v_access_controls where access_control_name = 'providers'`)
	row := "access_control_nodes[" + s.Query(t, `select count(*) from v_access_control_nodes where access_control_uuid = $1`, list) + "]"
	s.Ensure(t, "", "/app/access_controls/access_control_edit.php?id="+list,
		Fields{row + "[node_type]": "allow", row + "[node_cidr]": carrierHost + "/32"},
		`select node_cidr from v_access_control_nodes where node_cidr = $1`, carrierHost+"/32")
	s.API(t, "reloadacl")
}

// addExtension returns the extension's UUID.
func (s *Site) addExtension(t testing.TB, tenant, number string, recorded bool) string {
	t.Helper()
	changes := Fields{
		"extension": number, "enabled": "true", "user_record": "",
		"effective_caller_id_name": nameOf(number), "effective_caller_id_number": number,
	}
	if recorded {
		changes["user_record"] = "all"
	}
	return s.Ensure(t, tenant, "/app/extensions/extension_edit.php", changes,
		`select extension_uuid from v_extensions where extension = $1 and user_context = $2`, number, tenant)
}

func (s *Site) addRingGroup(t testing.TB, tenant, number, strategy, member string) {
	t.Helper()
	const row = "ring_group_destinations[0][destination_"
	s.Ensure(t, tenant, "/app/ring_groups/ring_group_edit.php", Fields{
		"ring_group_name": "Group " + number, "ring_group_extension": number, "ring_group_strategy": strategy,
		"ring_group_call_timeout": "60", "ring_group_enabled": "true",
		row + "number]": member, row + "delay]": "0", row + "timeout]": "60", row + "enabled]": "true",
	}, `select ring_group_uuid from v_ring_groups where ring_group_extension = $1 and ring_group_context = $2`, number, tenant)
}

// addFollowMe makes an extension without a phone, whose calls follow to the member.
func (s *Site) addFollowMe(t testing.TB, tenant, number, member string) {
	t.Helper()
	id := s.addExtension(t, tenant, number, true)
	s.Ensure(t, tenant, "/app/call_forward/call_forward_edit.php?id="+id, Fields{
		"follow_me_enabled":            "true",
		"destinations[0][destination]": member, "destinations[0][delay]": "0", "destinations[0][timeout]": "60",
	}, `select follow_me_uuid from v_extensions where extension_uuid = $1`, id)
}

func (s *Site) addQueue(t testing.TB, tenant, number, member string) {
	t.Helper()
	const page = "/app/call_centers/call_center_queue_edit.php"
	name := member + "." + tenant
	agent := s.Ensure(t, tenant, "/app/call_centers/call_center_agent_edit.php", Fields{
		"agent_name": name, "agent_type": "callback", "agent_status": "Available", "agent_contact": "user/" + member + "@" + tenant,
		"agent_call_timeout": "60", "agent_wrap_up_time": "1",
		"agent_no_answer_delay_time": "1", "agent_reject_delay_time": "1", "agent_busy_delay_time": "1",
	}, `select call_center_agent_uuid from v_call_center_agents where agent_name = $1`, name)

	const row = "call_center_tiers[0]["
	queue := s.Ensure(t, tenant, page, Fields{
		"queue_name": name, "queue_extension": number, "queue_strategy": "ring-all",
		row + "call_center_agent_uuid]": agent, row + "tier_level]": "1", row + "tier_position]": "1",
	}, `select call_center_queue_uuid from v_call_center_queues where queue_name = $1`, name)

	// The page gives FreeSWITCH the tiers only of a queue that it has loaded.
	if !strings.Contains(s.API(t, "callcenter_config tier list"), agent) {
		_, _ = s.TryAPI("callcenter_config queue load " + number + "@" + tenant) // refused when it is loaded
		s.Submit(t, tenant, page+"?id="+queue, nil)
	}
	s.API(t, "callcenter_config agent set status "+agent+" Available")
}

// addDestination gives a number of a tenant a public one, whose calls are recorded.
func (s *Site) addDestination(t testing.TB, tenant, public, number string) {
	t.Helper()
	s.Ensure(t, tenant, "/app/destinations/destination_edit.php", Fields{
		"destination_type": "inbound", "destination_number": public, "destination_context": "public",
		"destination_record": "true", "destination_enabled": "true",
		"destination_actions[0]": "transfer:" + number + " XML " + tenant,
	}, `select destination_uuid from v_destinations where destination_number = $1`, public)
}

// addOutboundRoute sends a tenant's calls for one number through a gateway to this address.
func (s *Site) addOutboundRoute(t testing.TB, tenant, number, address string) {
	t.Helper()
	name := number + "." + tenant
	gateway := s.Ensure(t, tenant, "/app/gateways/gateway_edit.php", Fields{
		"gateway": name, "proxy": address, "register": "false", "profile": "external", "context": "public", "enabled": "true",
	}, `select gateway_uuid from v_gateways where gateway = $1`, name)
	s.Ensure(t, tenant, "/app/dialplan_outbound/dialplan_outbound_add.php", Fields{
		"gateway": gateway + ":" + name, "dialplan_expression": "^(" + number + ")$", "dialplan_enabled": "true",
	}, `select dialplan_uuid from v_dialplans where dialplan_xml like '%' || $1 || '%'`, gateway)

	rig.Eventually(t, "the gateway is up", func() bool { return strings.Contains(s.API(t, "sofia status"), gateway) })
}
