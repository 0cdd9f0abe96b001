package phone

// The phone shares no code with the edge that it tests, so it names its own status codes (RFC 3261 section 21).
const (
	statusTrying                      = 100
	statusRinging                     = 180
	statusOK                          = 200
	statusMultipleChoices             = 300
	statusUnauthorized                = 401
	statusProxyAuthenticationRequired = 407
	statusRequestTimeout              = 408
	statusCallDoesNotExist            = 481
	statusRequestTerminated           = 487
	statusRequestPending              = 491
	statusServerInternalError         = 500
	statusServiceUnavailable          = 503
)

func isFinal(status int) bool   { return status >= statusOK }
func isFailure(status int) bool { return status >= statusMultipleChoices }

func isChallenge(status int) bool {
	return status == statusUnauthorized || status == statusProxyAuthenticationRequired
}

// isGlare is a clash with a request still in progress, after which a phone tries again (RFC 3261 section 14.2).
func isGlare(status int) bool {
	return status == statusRequestPending || status == statusServerInternalError
}
