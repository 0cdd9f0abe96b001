package schema

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"pbxmate/internal/conf"
	"pbxmate/sipedge/sip"
)

// rowOf reads "column=value|column=value", where the first of two values counts.
func rowOf(text string) Row {
	var columns, values []string
	for pair := range strings.SplitSeq(text, "|") {
		column, value, _ := strings.Cut(pair, "=")
		columns, values = append(columns, column), append(values, value)
	}
	return NewRow(columns, values)
}

func TestColumnsMeanWhatTheyMeanToTheirProgram(t *testing.T) {
	usual := map[Kind]string{
		UACReg:     "l_uuid=id|l_username=l|l_domain=pbx.test|r_username=r|r_domain=c.test|auth_username=u|auth_password=p|auth_proxy=sip:p.test",
		Registrant: "registrar=sip:reg.test|aor=sip:a@c.test|binding_uri=sip:in@edge.test",
		Gateways:   "gateway=g|username=u|password=p|proxy=p.test|enabled=true",
	}

	for _, c := range []struct {
		kind               Kind
		row, want, warning string
	}{
		{UACReg, "r_username=a%40b", "to <sip:a%40b@c.test>", ""},
		{UACReg, "l_uuid=a%40b|l_username=c%23", "contact a@b local c#@pbx.test", ""},
		{UACReg, "r_domain=c.test;transport=udp", "uri sip:c.test;transport=udp to <sip:r@c.test>", ""},
		{UACReg, "r_domain=c.test;user=phone", "uri sip:c.test;user=phone ", "r_domain"},
		{UACReg, "l_domain=my pbx", "local l@ ", "l_domain"},
		{UACReg, "socket=udp:eth0:5060", "uri sip:c.test ", "socket"},
		{UACReg, "reg_delay=999999", "uri sip:c.test ", "reg_delay"},
		{Registrant, "proxy=sip:p.test", "uri sip:reg.test to <sip:a@c.test> from sip:a@c.test", ""},
		{Registrant, "third_party_registrant=sip:o@c.test", "to <sip:a@c.test> from sip:o@c.test", ""},
		{Registrant, `binding_params=;reg-id=1;+sip.instance="<urn:a>"`, `params ;reg-id=1;+sip.instance="<urn:a>"`, ""},
		{Registrant, "binding_params=;a\r\nVia: b", "params  ", "binding_params"},
		{Registrant, "cluster_shtag=a/1", "uri sip:reg.test ", "cluster_shtag"},
		{Gateways, "from_user=f|from_domain=d.test", "uri sip:p.test to <sip:f@d.test> from sip:f@d.test", ""},
		{Gateways, "distinct_to=true|from_user=f|from_domain=d.test", "to <sip:u@p.test> from sip:f@d.test", ""},
		{Gateways, "contact_params=tgrp=tg1", "params ;tgrp=tg1 ", ""},
		{Gateways, "contact_params=a>b", "params  ", "contact_params"},
		{Gateways, "extension=AUTO", "contact u local @ params  number auto", ""},
		{Gateways, "extension=Auto_To_User", "number to", ""},
		{Gateways, "register=yes|expire_seconds=800.0", "register true 800", ""},
		{Gateways, "register=ja", "register false", "register"},
		{Gateways, "ping=25|ping_min=2|ping_max=5", "probes {25s 4 2}", ""},
		{Gateways, "ping=2", "probes {0s", "ping"},
		{Gateways, "from_domain=auto-aleg-full", "from sip:u@p.test", "from_domain"},
		{Gateways, "context=public|sip_cid_type=pid|supress_cng=false", "identity true", ""},
		{Gateways, "context=other|codec_prefs=PCMA|sip_cid_type=rpid", "identity false", "sip_cid_type context codec_prefs"},
	} {
		made, warnings, err := Of(c.kind).Trunk(rowOf(c.row + "|" + usual[c.kind]))
		if err == nil {
			err = conf.Check(made.Validate)
		}
		if err != nil {
			t.Errorf("%q: %v", c.row, err)
			continue
		}

		request := made.NewRegister()
		got := fmt.Sprintf("uri %s to %s from %s contact %s local %s@%s params %s number %s register %v %d probes %v identity %v",
			request.URI, request.Get(sip.To), request.Address(sip.From).URI, made.ContactUser, made.LocalUser, made.LocalDomain,
			made.ContactParams+made.BindingParams, made.NumberFrom, made.Register, made.Expires, made.Probing, made.AssertedIdentity)
		var warned []string
		for _, warning := range warnings {
			warned = append(warned, warning.Column)
		}
		if !strings.Contains(got, c.want) || strings.Join(warned, " ") != c.warning {
			t.Errorf("%q:\n got %s, with %v\nwant %s, with a warning for %q", c.row, got, warnings, c.want, c.warning)
		}
	}
}

func TestWeightsAreKamailios(t *testing.T) {
	for _, c := range []struct {
		attrs  []string
		want   []int
		warned bool
	}{
		{[]string{"", ""}, []int{1, 1}, false},
		{[]string{"rweight=0", "RWeight=1", ""}, []int{0, 1, 0}, false},
		{[]string{"rweight=500", "rweight=2"}, []int{0, 2}, true},
		{[]string{"weight=0", "weight=30;", `weight="70"`}, []int{0, 30, 70}, false},
		{[]string{"weight=10", "weight=10"}, []int{10, 90}, true},
		{[]string{"weight=80", "weight=80", "weight=80"}, []int{80, 20, 0}, true},
		{[]string{"weight=100;obproxy=sip:a.test"}, []int{100}, true},
	} {
		var set []Destination
		warned := false
		for _, attrs := range c.attrs {
			d, err := DestinationOf(rowOf("setid=1|destination=a.test|attrs=" + attrs))
			if err != nil {
				t.Fatal(err)
			}
			set, warned = append(set, d), warned || len(d.Warnings) > 0
		}

		_, warning := Weigh(set)
		var got []int
		for _, d := range set {
			got = append(got, d.Gateway.Weight)
		}
		if !slices.Equal(got, c.want) || (warned || warning != "") != c.warned {
			t.Errorf("%q: got %v, warned %v %q", c.attrs, got, warned, warning)
		}
	}
}
