INVITE sip:900@192.0.2.10:5060 SIP/2.0
Via: SIP/2.0/UDP 192.0.2.10:5080;branch=z9hG4bK1
From: "J. Doe" <sip:1001@pbx.example>;tag=1
To: <sip:900@pbx.example>
Call-ID: a.b@c
CSeq: 1 INVITE
Contact: <sip:1001@192.0.2.10:5080>
Subject: Hi.
User-Agent: Phone 1.2 (a rather long name, so that a tool which wraps or cuts its lines has to do it here)
Content-Type: application/sdp
Content-Length: 113

v=0
o=- 1 1 IN IP4 192.0.2.10
s=-
c=IN IP4 192.0.2.10
t=0 0
m=audio 4000 RTP/AVP 0 8
a=rtpmap:0 PCMU/8000
