package routing

import (
	"pbxmate/sipedge/sip"
	"pbxmate/sipedge/trunk"
)

// Called is the number that a carrier's call is for, wherever the carrier puts it.
func Called(t *trunk.Trunk, request *sip.Message) string {
	target, _ := sip.ParseURI(request.URI)
	return calleeOf(t, target, request.Address(sip.To).URI).number
}

// IsEmergency reports whether an outbound call's route is for emergencies.
func (r *Router) IsEmergency(q Query) bool {
	q.Trunk = "" // the route decides, whichever trunk is named
	chosen, _ := r.view.Load().chooseTrunks(q)
	return chosen.emergency
}
