package proxy

import (
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/sip/sdp"
)

// codecs is the policy that the rules set when the dialog began.
func (d *dialog) codecs() sdp.Policy { return sdp.Policy(d.sealed.Codecs) }

// limitOffer applies the dialog's policy to the offer in a request. It fails if no codec is left.
func (d *dialog) limitOffer(request *sip.Message) error {
	if request.Method == sip.PRACK { // it may be an answer, and must not be refused
		_ = d.codecs().WithoutOrder().Apply(request)
		return nil
	}
	return d.codecs().Apply(request)
}

// limitLateOffer edits the offer that a response makes to an INVITE without one. It cannot be
// refused, so one that would be left with no codec passes as it is.
func limitLateOffer(codecs sdp.Policy, request, response *sip.Message) {
	if request.Body == "" && request.Method == sip.INVITE {
		_ = codecs.Apply(response)
	}
}
