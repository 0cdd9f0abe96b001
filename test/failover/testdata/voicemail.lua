-- Like FusionPBX's voicemail, this greets unless it is told not to, and records to a file that is named after the leg.
if session:getVariable("skip_greeting") ~= "true" then
	session:streamFile("tone_stream://%(1500,0,2900)")
end
session:recordFile(session:getVariable("folder") .. "/msg_" .. session:getVariable("uuid") .. ".wav", 300, 0, 0)
