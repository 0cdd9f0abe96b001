package sipedge

// Drain is how far a drain has come.
type Drain struct {
	Draining bool `json:"draining"`
	Calls    int  `json:"calls"`
}

// Drain counts the calls that a drain waits for.
func (e *Edge) Drain() Drain { return Drain{e.proxy.Draining(), e.proxy.Active()} }

// SetDraining starts or stops refusing new calls, other than on emergency routes.
func (e *Edge) SetDraining(draining bool) Drain {
	e.proxy.SetDraining(draining)
	if draining {
		e.log.Warn("draining: new calls are refused, except on emergency routes")
	} else {
		e.log.Info("taking new calls")
	}
	return e.Drain()
}
