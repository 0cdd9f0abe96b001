package sip

// The status codes that pbxmate sends or acts on (RFC 3261 section 21).
const (
	StatusTrying                      = 100
	StatusRinging                     = 180
	StatusOK                          = 200
	StatusMultipleChoices             = 300
	StatusMovedTemporarily            = 302
	StatusBadRequest                  = 400
	StatusUnauthorized                = 401
	StatusForbidden                   = 403
	StatusNotFound                    = 404
	StatusProxyAuthenticationRequired = 407
	StatusRequestTimeout              = 408
	StatusUnsupportedURIScheme        = 416
	StatusBadExtension                = 420
	StatusSessionIntervalTooSmall     = 422 // RFC 4028
	StatusIntervalTooBrief            = 423
	StatusTemporarilyUnavailable      = 480
	StatusCallDoesNotExist            = 481
	StatusLoopDetected                = 482
	StatusTooManyHops                 = 483
	StatusBusyHere                    = 486
	StatusRequestTerminated           = 487
	StatusNotAcceptableHere           = 488
	StatusServerInternalError         = 500
	StatusBadGateway                  = 502
	StatusServiceUnavailable          = 503
	StatusServerTimeout               = 504
	StatusVersionNotSupported         = 505
	StatusMessageTooLarge             = 513
	StatusBusyEverywhere              = 600
	StatusDecline                     = 603
)

// Class is the first digit of a status code (RFC 3261 section 7.2).
type Class int

// The classes of responses.
const (
	Provisional Class = iota + 1
	Success
	Redirection
	ClientError
	ServerError
	GlobalFailure
)

// ClassOf is the class of a status code.
func ClassOf(status int) Class { return Class(status / 100) }

// IsFinal reports whether a response with this status ends its transaction.
func IsFinal(status int) bool { return ClassOf(status) >= Success }

// IsSuccess reports whether the status is 2xx.
func IsSuccess(status int) bool { return ClassOf(status) == Success }

// IsFailure reports whether the status is final and not 2xx: 300 to 699.
func IsFailure(status int) bool { return ClassOf(status) >= Redirection }
